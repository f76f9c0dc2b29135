// Homogeneous sublayers that stand in for a linear gradient of speed.
#pragma once

#include "numerics/arithmetic.hpp"

namespace geoacoustic::kernel {

struct Stretch {
  double top, bottom;
  double speed, gradient;  // at the top
  int steps;               // zero if one sublayer will do
};

// Calls emit(foot, excess) for each sublayer down to `depth`, with excess = (reference / speed)^2
// - 1. Each step is two sublayers with the excess at 1/6 and 5/6 of it. That is the commutator-free
// Magnus rule of fourth order, and being a real stack of layers it keeps Sturm's count exact.
template <class Emit>
GEOACOUSTIC_INLINE void descend(const Stretch& stretch, double depth, double reference, Emit emit) {
  const double bottom = std::fmin(stretch.bottom, depth);
  const double length = bottom - stretch.top;
  if (!(length > 0)) return;
  const auto excess = [&](double share) {
    const double ratio = reference / (stretch.speed + stretch.gradient * length * share);
    return ratio * ratio - 1;
  };
  if (stretch.steps == 0) emit(bottom, excess(0.5));
  constexpr double kRoot = std::numbers::inv_sqrt3;
  for (int step = 0; step < stretch.steps; ++step) {
    const double share = 1.0 / stretch.steps;
    const double upper = excess((step + 0.5 - kRoot / 2) * share);
    const double lower = excess((step + 0.5 + kRoot / 2) * share);
    emit(stretch.top + length * (step + 0.5) * share,
         (upper + lower) / 2 + (upper - lower) * kRoot);
    emit(bottom - length * (stretch.steps - 1 - step) * share,
         (upper + lower) / 2 - (upper - lower) * kRoot);
  }
}

}  // namespace geoacoustic::kernel
