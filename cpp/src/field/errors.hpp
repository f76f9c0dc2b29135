// How far a fast field is from the true one, judged after it has been computed.
//
// A rule's errors are absolute: shares of the field of spherical spreading. They matter where the
// true field is much weaker than that, which cannot be known in advance. Rounding is measured: some
// nodes are evaluated twice, a last digit apart, and the differences are summed as noise.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "field/parts.hpp"

namespace geoacoustic {

// A rule's terms are cut at exp(-decay). That lets a field be 25 dB below spherical spreading.
inline double rule_decay(double tolerance) { return std::log(50 / tolerance); }

// The error that the cuts leave, as a share of spherical spreading.
inline double rule_error(double tolerance) { return 3 * std::exp(-rule_decay(tolerance)); }

// No slower wave reaches from a source to a receiver whose heights, times the water's wavenumber,
// sum to `clearance`. It is at least the limit that FieldRule uses.
inline double audible_slowness(double tolerance, double clearance) {
  return std::hypot(1, (1.5 * rule_decay(tolerance) + 2) / clearance);
}

// The water's steps. Their error grows as the squared sine of the steepest angle that carries far,
// which over rock is three times what it is over sand.
inline std::vector<kernel::Stretch> fast_field_stretches(Waveguide guide, double frequency) {
  const double cosine = guide.reference.speed / guide.accuracy.max_speed;
  guide.accuracy.tolerance /= std::max(1.0, 3 * (1 - cosine * cosine));
  return guide.stretches(frequency, 1);
}

class FieldErrors {
 public:
  // `epsilon` is the number type's. With `tabulated`, J0 was computed in double.
  FieldErrors(const Waveguide& guide, double frequency, const FieldRule& rule, double tolerance,
              double epsilon, bool tabulated);

  // The nodes whose copies follow the rule's own, with no weight.
  [[nodiscard]] const std::vector<std::size_t>& probes() const { return probes_; }

  // The largest error, over the rms field at similar ranges. `green` has the Green's function at
  // the nodes, as a row of `stride` real parts and one of imaginary ones for each station.
  template <class T>
  double relative(const Waveguide& guide, const Scene& scene, const T* green, std::size_t stride,
                  double gain, std::span<const Complex> values) const;

 private:
  // Receivers at similar ranges.
  struct Band {
    Reach reach;
    std::vector<std::size_t> receivers;
    std::vector<double> weights;  // squared, of each probe and the nodes that it stands for
    double rounding;              // squared, of each term
  };

  std::size_t nodes_;
  double k0_, offset_, error_;
  std::vector<std::size_t> probes_;
  std::vector<Band> bands_;
};

}  // namespace geoacoustic
