// Plane-wave and spherical-wave reflection from a stack of fluid and elastic layers.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "geoacoustic/seabed.hpp"

namespace geoacoustic {

class FrequencyGroup;

enum class Quadrature : std::uint8_t { kAuto, kGauss, kLevin, kNone };
enum class Precision : std::uint8_t { kAuto, kDouble };

// Each band is the root mean square of |R| at evenly spaced frequencies, its edges included.
struct Bands {
  std::vector<double> centres;  // Hz
  std::vector<double> widths;   // Hz, one for each band
  int subfrequencies = 1;
};

struct Accuracy {
  double tolerance = 1e-3;  // on the complex coefficient
  Quadrature quadrature = Quadrature::kAuto;
  Precision precision = Precision::kAuto;  // float wherever float meets the tolerance
  // The seabeds that the plan must serve. Deeper and faster ones need more nodes.
  double max_depth = 10;    // m
  double max_speed = 2500;  // m/s
  bool shear = false;
  Seabed only;  // if not empty, the plan serves just this seabed
};

// All that does not depend on the seabed. Evaluation is safe from many threads.
class ReflectionPlan {
 public:
  // Plane waves at grazing angles in degrees.
  ReflectionPlan(const Water& water, const Bands& bands, std::span<const double> angles,
                 const Accuracy& accuracy);
  // A point source. `height` is the source's plus the receivers' height above the seabed.
  ReflectionPlan(const Water& water, const Bands& bands, std::span<const double> ranges,
                 double height, const Accuracy& accuracy);

  [[nodiscard]] const Water& water() const { return water_; }
  [[nodiscard]] std::size_t bands() const { return bands_.size(); }
  [[nodiscard]] std::size_t receivers() const { return receivers_; }

  // |R| of one band, at each receiver. Plane waves may be made steeper by `shift` radians.
  void predict_band(Seabed seabed, std::size_t band, std::span<double> magnitude,
                    double shift = 0) const;
  // The same by seabed and receiver. Up to kTogether seabeds share one pass over the weights.
  static constexpr std::size_t kTogether = 16;
  void predict_band(std::span<const Seabed> seabeds, std::size_t band, std::span<double> magnitude,
                    double shift = 0) const;
  // Calls take(seabed, band, |R| at each receiver), with each seabed's bands in order on one
  // thread.
  using Take = std::function<void(std::size_t, std::size_t, std::span<const double>)>;
  void predict_each(const SeabedBatch& batch, int threads, const Take& take) const;
  // |R| by seabed, band and receiver.
  void predict(const SeabedBatch& batch, std::span<double> magnitude, int threads) const;
  // Of |R|^2 / 2, times each receiver's `scale`. The band's middle frequency stands for all of it.
  void differentiate_band(Seabed seabed, std::size_t band, std::span<const double> scale,
                          const Derivatives& wanted, double shift = 0) const;
  // Complex R at each receiver, at the lowest frequency of a band.
  void coefficient(Seabed seabed, std::size_t band, std::span<Complex> values) const;

  struct Cost {
    std::size_t nodes;  // the fewest, if they follow the seabed
    Quadrature quadrature;
    bool single_precision;
  };
  [[nodiscard]] Cost cost(std::size_t band) const;

  using Groups = std::vector<std::shared_ptr<const FrequencyGroup>>;
  [[nodiscard]] const Groups& groups(std::size_t band) const { return bands_[band]; }

  // The horizontal slowness (s/m) of the average specular ray.
  [[nodiscard]] double specular_slowness() const { return specular_slowness_; }

 private:
  std::vector<Groups> bands_;
  Water water_;
  std::size_t receivers_;
  double specular_slowness_ = 0;
};

}  // namespace geoacoustic
