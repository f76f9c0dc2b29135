// Gauss and Legendre's rule on [0, 1].
#pragma once

#include <cstddef>
#include <span>

namespace geoacoustic {

struct QuadraturePoint {
  double position, weight;
};

inline constexpr std::size_t kMostLegendrePoints = 64;

// In rising order. The weights sum to one.
std::span<const QuadraturePoint> legendre_rule(std::size_t count);

}  // namespace geoacoustic
