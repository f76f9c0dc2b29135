// A water column whose speed departs from its profile by a sum of functions.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "geoacoustic/modes.hpp"
#include "sediment/staircase.hpp"

namespace geoacoustic {

// The same water, with a row at each corner from the surface to the seafloor and no others. All
// else here needs that.
WaterColumn on_corners(const WaterColumn& water);

// By row, for each function's share of its bounds. With no shares, they are the profile's own.
void water_speeds(const WaterColumn& water, std::span<const double> shares,
                  std::vector<double>& speeds);

// A difference in speed that is seldom exceeded: from the profile at a row, or else of that
// departure between a row and the next.
double likely_departure(const WaterColumn& water, std::size_t row);
double likely_change(const WaterColumn& water, std::size_t row);

// The stretch below a row, with other speeds at the rows.
inline kernel::Stretch with_speeds(kernel::Stretch stretch, std::size_t row,
                                   std::span<const double> speeds) {
  stretch.speed = speeds[row];
  if (row + 1 < speeds.size()) {
    stretch.gradient = (speeds[row + 1] - speeds[row]) / (stretch.bottom - stretch.top);
  }
  return stretch;
}

}  // namespace geoacoustic
