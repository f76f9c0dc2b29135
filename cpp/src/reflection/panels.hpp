// The Sommerfeld integral over panels of complex grazing angle, which halve as far as is needed.
//
// The integrand oscillates with range, but R_p only with the seabed's depth. So R_p is interpolated
// on each panel, and the weights are the integrals of the rest times each interpolating function
// (Filon's idea). They come from Gauss and Legendre's rule on the panel's smallest parts.
//
// Echoes are never early, so the phase of R_p runs one way with the angle. The interpolating
// functions are polynomials times a wave that runs the same way, which nearly doubles their reach.
#pragma once

#include <array>
#include <vector>

#include "geoacoustic/reflection.hpp"
#include "numerics/aligned.hpp"
#include "reflection/panel_kernel.hpp"
#include "reflection/sommerfeld.hpp"

namespace geoacoustic {

// A straight part of the contour, and the receivers whose contours include it.
struct Arc {
  Complex from, to;  // from the steeper angle, in radians. The horizontal slowness is its cosine
  std::size_t first, count;  // of the receivers in Panels::order(), in whole blocks of kPanelSize

  [[nodiscard]] Complex at(double share) const { return from + (to - from) * share; }
  [[nodiscard]] Arc part(double low, double high) const {
    return {.from = at(low), .to = at(high), .first = first, .count = count};
  }
  [[nodiscard]] std::array<Arc, 2> halves() const { return {part(0, 0.5), part(0.5, 1)}; }
};

class Panels {
 public:
  Panels(const Sommerfeld& integral, const Accuracy& accuracy);

  // The receivers, from the farthest. The nearest is repeated to fill the last block.
  [[nodiscard]] const std::vector<std::size_t>& order() const { return order_; }
  // The largest panels, which make up the contours.
  [[nodiscard]] const std::vector<Arc>& roots() const { return roots_; }
  // Whether its own nodes serve every seabed of the plan.
  [[nodiscard]] bool smallest(const Arc& arc) const;
  // How many such parts there are. It stops counting beyond `most`.
  [[nodiscard]] std::size_t parts(std::size_t most) const;

  [[nodiscard]] static std::array<Complex, kernel::kPanelSize> vertical(const Arc& arc);
  // For each node, the real parts and then the imaginary ones, by frequency and receiver.
  [[nodiscard]] AlignedVector<double> weights(const Arc& arc) const;
  // For kernel::roughness(). They measure what interpolation leaves out.
  [[nodiscard]] std::vector<double> probes() const;

 private:
  [[nodiscard]] Path path(double frequency, std::size_t receiver) const {
    return integral_.path(frequency, integral_.ranges[order_[receiver]]);
  }
  void leave_axis(Complex start, std::size_t first, std::size_t count);
  void add_part(const Arc& whole, double low, double high, AlignedVector<double>& scratch,
                AlignedVector<double>& sums) const;
  void integrand(const Arc& arc, double share, double weight, double* weights) const;

  Sommerfeld integral_;
  double tolerance_;
  double critical_;    // poles and branch points may lie on the real axis below this angle
  double echo_phase_;  // radians for a radian of angle, of the latest echoes that matter
  double carrier_;     // radians over half a panel, of the wave in the interpolating functions
  std::vector<std::size_t> order_;
  std::vector<Arc> roots_;
  AlignedVector<double> ranges_, distances_;  // in wavelengths at the lowest frequency
};

}  // namespace geoacoustic
