// Evenly spaced frequencies that share their nodes, packed for the kernel.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "geoacoustic/reflection.hpp"

namespace geoacoustic {

// A linear map from the plane-wave coefficient at nodes to the coefficient at receivers.
struct Rule {
  Quadrature quadrature = Quadrature::kNone;
  std::vector<Complex> vertical;  // the water's vertical slowness times its speed, at each node
  std::vector<Complex> weights;   // by frequency, receiver and node; empty for the identity
};

class FrequencyGroup {
 public:
  // `tolerance` applies to dispersion and to gradients.
  static std::shared_ptr<const FrequencyGroup> pack(const Water& water,
                                                    const std::vector<double>& frequencies,
                                                    const Rule& rule, bool single_precision,
                                                    double tolerance);
  virtual ~FrequencyGroup() = default;

  // Adds |R|^2, summed over the frequencies, to `power` by seabed and receiver. Plane waves may be
  // made steeper by `shift` radians.
  virtual void add_power(std::span<const Seabed> seabeds, double shift,
                         std::span<double> power) const = 0;
  virtual void differentiate(Seabed seabed, double shift, std::span<const double> factors,
                             const Derivatives& wanted) const = 0;
  // R by frequency and receiver.
  [[nodiscard]] virtual std::vector<Complex> coefficients(Seabed seabed) const = 0;
  [[nodiscard]] virtual ReflectionPlan::Cost cost() const = 0;
  // A group whose nodes are the same for every seabed, as a device needs; and its rule.
  [[nodiscard]] virtual const FrequencyGroup& fixed() const = 0;
  [[nodiscard]] virtual Rule rule() const = 0;

  struct Setting {
    Water water;
    std::vector<double> frequencies;
    double tolerance;
    int linear_dispersion;  // across how many of the frequencies it may be taken as linear
    double widest;          // the largest |q|^2 in the water

    static Setting of(const Water& water, const std::vector<double>& frequencies, double tolerance);
  };
  [[nodiscard]] virtual const Setting& setting() const = 0;
};

}  // namespace geoacoustic
