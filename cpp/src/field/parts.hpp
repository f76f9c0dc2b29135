// The inside of a field plan: what its frequencies share, and each one's solver.
#pragma once

#include <memory>
#include <vector>

#include "field/layout.hpp"
#include "geoacoustic/field.hpp"

namespace geoacoustic {

// A receiver's extremes over all placements.
struct Reach {
  double nearest, farthest;  // range
  double separation;         // the least depth between it and the source
  double clearance;          // the least sum of their heights above the seafloor
};

struct Waveguide {
  WaterColumn water;  // at its deepest. If general(), its rows are its corners
  Water reference;    // the slowest in it
  PlacementBounds bounds;
  FieldAccuracy accuracy;
  std::vector<Receiver> receivers;
  std::vector<double> spans;  // by receiver, if intensity is averaged
  std::vector<int> station_of;
  std::vector<Reach> reaches;
  Receiver pivot, end, chord;
  int stations = 0;
  double farthest = 0;
  double shallowest = 0;  // of a sloping seafloor
  bool fixed_depths = false, fixed_ranges = false;
  bool buried = false;  // whether something lies, fixed, within the seabed

  [[nodiscard]] kernel::ArrayView array() const {
    return {.receivers = receivers.data(),
            .station_of = station_of.data(),
            .count = static_cast<int>(receivers.size()),
            .stations = stations,
            .pivot = pivot,
            .end = end,
            .chord = chord};
  }
  [[nodiscard]] bool sloping() const { return !water.bathymetry.empty(); }
  [[nodiscard]] bool averaged() const { return !spans.empty(); }
  // Whether each evaluation brings the speeds at the water's rows.
  [[nodiscard]] bool general() const { return sloping() || uncertain() || averaged(); }
  [[nodiscard]] bool uncertain() const { return !water.functions.empty(); }
  [[nodiscard]] double wavenumber(double frequency) const {
    return 2 * std::numbers::pi * frequency / reference.speed;
  }
  // Steps for vertical wavenumbers up to `steepness` times the water's.
  [[nodiscard]] std::vector<kernel::Stretch> stretches(double frequency, double steepness) const;
};

// One evaluation's seabed, without gradients unless the tone takes them, and its geometry.
struct Scene {
  Seabed seabed;
  Placement placement;
  std::span<const double> ranges;
  std::span<const kernel::Mark> marks;
  std::span<const double> speeds{};  // at the water's rows, if the guide is general()
};

// The derivatives of one frequency's pressure, by receiver. Lengths are in metres.
struct ToneDerivatives {
  Derivatives seabed;  // as for FieldPlan::differentiate(), from this frequency on
  Complex *by_water_depth, *by_source_depth;
  Complex *by_range, *by_depth;  // the receiver's own
  float* water_rows;             // by the share of each function, laid out as the seabed's are
};

// Without the library's checks for infinities, which cost more than the product.
inline Complex times(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

class Tone {
 public:
  virtual ~Tone() = default;
  virtual void pressure(const Waveguide& guide, const Scene& scene,
                        std::span<Complex> values) const = 0;
  [[nodiscard]] virtual std::size_t nodes() const { return 0; }
  // Whether it takes a seabed's gradients as they are.
  [[nodiscard]] virtual bool graded() const { return false; }
  // The pressure too. Only the mode sum has derivatives.
  virtual void differentiate(const Waveguide& /*guide*/, const Scene& /*scene*/,
                             std::span<Complex> /*values*/,
                             const ToneDerivatives& /*wanted*/) const {}
};

std::unique_ptr<const Tone> plan_fast_field(const Waveguide& guide, double frequency);
std::unique_ptr<const Tone> plan_mode_sum(const Waveguide& guide, double frequency);
std::unique_ptr<const Tone> plan_path_sum(const Waveguide& guide, double frequency);

struct FieldPlan::Parts {
  Waveguide guide;
  std::vector<double> frequencies;
  std::vector<std::unique_ptr<const Tone>> tones;
};

// How many sublayers a column of this water can need.
std::size_t most_sublayers(std::span<const kernel::Stretch> stretches, int stations);

// Nodes in the horizontal slowness, and each receiver's weights there but for J0.
class FieldRule {
 public:
  FieldRule(const Waveguide& guide, double frequency);

  [[nodiscard]] const std::vector<Complex>& horizontal() const { return horizontal_; }
  [[nodiscard]] Complex measure(std::size_t node, const Reach& reach) const;
  // Whether float meets the tolerance, if it must also compute the water or the Bessel functions.
  [[nodiscard]] bool float_serves(const Waveguide& guide, bool water, bool bessel) const;

 private:
  [[nodiscard]] double margin(const Reach& reach) const {
    return decay_ + offset_ * reach.farthest;
  }

  double k0_, decay_, offset_ = 0, smooth_from_ = 0;
  std::vector<Complex> horizontal_, measure_;
};

}  // namespace geoacoustic
