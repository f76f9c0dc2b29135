// The terms of the log-likelihoods, which the host and a CUDA thread share.
#pragma once

#include "geoacoustic/unknowns.hpp"
#include "numerics/arithmetic.hpp"

namespace geoacoustic::kernel {

// One band's, from its sum of squared standardised residuals. An unknown scale takes its most
// likely value (Bonnel et al. 2020, Eqs. 17 and 18), and the floor keeps an exact fit finite.
GEOACOUSTIC_INLINE double gaussian_term(double misfit, double count, bool unknown_scale) {
  if (!unknown_scale) return -misfit / 2;
  return -count / 2 * (1 + std::log((misfit < 1e-30 ? 1e-30 : misfit) / count));
}

inline constexpr double kLeastMismatch = 1e-12;  // of Bartlett's, for the same reason

// The bounds of a dispersion likelihood's range and time shift.
struct Timing {
  Unknown range, shift;
  // A metre of range trades against 0.7 ms of shift almost exactly. So the unknown is the shift's
  // departure, within this reach, from the one that zeroes the mean residual. That shear has unit
  // Jacobian. Zero where the shift is taken as it is.
  double reach;
  double mean_time;

  [[nodiscard]] GEOACOUSTIC_INLINE double shift_at(const double* shares,
                                                   double mean_slowness) const {
    if (reach == 0) return shift.at(shares);
    return mean_time - range.at(shares) * mean_slowness + (2 * shift.share(shares) - 1) * reach;
  }
};

}  // namespace geoacoustic::kernel
