#include "numerics/legendre.hpp"

#include <cmath>
#include <numbers>
#include <utility>
#include <vector>

namespace geoacoustic {
namespace {

// Newton's method on Bonnet's recurrence, from the asymptotic root.
QuadraturePoint legendre_point(std::size_t index, std::size_t count) {
  constexpr int kPasses = 6;  // each doubles the digits, from two
  const auto n = static_cast<double>(count);
  double x = std::cos(std::numbers::pi * (static_cast<double>(index) + 0.75) / (n + 0.5));
  double slope = 0;
  for (int pass = 0; pass < kPasses; ++pass) {
    double value = 1;
    double before = 0;
    for (std::size_t order = 0; order < count; ++order) {
      const auto k = static_cast<double>(order);
      before = std::exchange(value, ((2 * k + 1) * x * value - k * before) / (k + 1));
    }
    slope = n * (x * value - before) / (x * x - 1);
    x -= value / slope;
  }
  return {.position = (1 - x) / 2, .weight = 1 / ((1 - x * x) * slope * slope)};
}

}  // namespace

std::span<const QuadraturePoint> legendre_rule(std::size_t count) {
  static const auto rules = [] {
    std::vector<std::vector<QuadraturePoint>> made(kMostLegendrePoints + 1);
    for (std::size_t size = 1; size < made.size(); ++size) {
      for (std::size_t i = 0; i < size; ++i) made[size].push_back(legendre_point(i, size));
    }
    return made;
  }();
  return rules.at(count);
}

}  // namespace geoacoustic
