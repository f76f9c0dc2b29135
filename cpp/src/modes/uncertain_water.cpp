#include "modes/uncertain_water.hpp"

#include <algorithm>
#include <cmath>

#include "modes/guide.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr double kLikelyDeviations = 2.5;
constexpr double kLargestShare = 0.3;  // of a speed, that all the functions together may take

}  // namespace

WaterColumn on_corners(const WaterColumn& water) {
  WaterColumn found = water;
  found.speeds = corners(water);
  std::vector<double> reaches(found.speeds.size());
  WaterColumn shifted{.speeds = water.speeds, .depth = water.depth, .density = water.density};
  for (std::vector<double>& function : found.functions) {
    require(function.size() == water.speeds.size(),
            "each of the water's functions needs a value for each row of its profile");
    for (std::size_t i = 0; i < function.size(); ++i) {
      shifted.speeds[i][1] = water.speeds[i][1] + function[i];
    }
    function.clear();
    for (const auto& corner : corners(shifted)) {
      const std::size_t row = function.size();
      function.push_back(corner[1] - found.speeds[row][1]);
      reaches[row] += kWaterReach * std::abs(function.back());
      require(reaches[row] < kLargestShare * found.speeds[row][1],
              "the water's speed is too uncertain. Check the units (m/s)");
    }
  }
  return found;
}

void water_speeds(const WaterColumn& water, std::span<const double> shares,
                  std::vector<double>& speeds) {
  speeds.resize(water.speeds.size());
  std::ranges::transform(water.speeds, speeds.begin(), [](const auto& row) { return row[1]; });
  for (std::size_t j = 0; j < shares.size(); ++j) {
    const double coefficient = kWaterReach * (2 * shares[j] - 1);
    for (std::size_t i = 0; i < speeds.size(); ++i)
      speeds[i] += coefficient * water.functions[j][i];
  }
}

double likely_departure(const WaterColumn& water, std::size_t row) {
  double variance = 0;
  for (const auto& function : water.functions) variance += function[row] * function[row];
  return kLikelyDeviations * std::sqrt(variance);
}

double likely_change(const WaterColumn& water, std::size_t row) {
  double variance = 0;
  for (const auto& function : water.functions) {
    variance += std::pow(function[row + 1] - function[row], 2);
  }
  return kLikelyDeviations * std::sqrt(variance);
}

}  // namespace geoacoustic
