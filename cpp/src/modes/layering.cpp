#include "modes/layering.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "modes/guide.hpp"
#include "numerics/require.hpp"
#include "sediment/gradient.hpp"
#include "sediment/law.hpp"

namespace geoacoustic {
namespace {

constexpr int kMostSublayers = 100'000;

}  // namespace

Layering::Layering(const WaterColumn& water, double frequency, double error)
    : frequency_(frequency),
      error_(error),
      reference_{.speed = slowest_speed(water), .density = water.density},
      k0_(2 * std::numbers::pi * frequency / reference_.speed),
      absorption_(water.absorption.at(frequency) / k0_),
      lightness_(1 / water.density),
      // An error in a mode's reflection shifts its eigenvalue by less than that over k0 times the
      // depth.
      step_tolerance_(error * std::max(k0_ * water.depth, 1.0)) {
  const auto points = corners(water);
  for (std::size_t i = 1; i < points.size(); ++i) {
    const auto [top, speed] = points[i - 1];
    const double bottom = points[i][0];
    const double gradient = (points[i][1] - speed) / (bottom - top);
    if (gradient == 0 && !water_.empty() && water_.back().gradient == 0) {
      water_.back().bottom = bottom;
      continue;
    }
    const int count = sublayers_for(bottom - top, speed, gradient);
    for (int j = 0; j < count; ++j) {
      const double from = j == 0 ? top : water_.back().bottom;
      water_.push_back({.top = from,
                        .bottom = std::lerp(top, bottom, (j + 1.0) / count),
                        .speed = speed + gradient * (from - top),
                        .gradient = gradient});
    }
  }
  constexpr double kEndless = 1e9;
  if (water_.back().gradient != 0) {
    water_.push_back({.top = water.depth, .bottom = 0, .speed = points.back()[1], .gradient = 0});
  }
  water_.back().bottom = kEndless;
}

// A sublayer leaves out the third order in its tilt, the product of its tilt and its bend, and
// Legendre's P3. Each moves the eigenvalue of a mode that lives in it by about its term below.
int Layering::sublayers_for(double thickness, double speed, double gradient) const {
  if (gradient == 0) return 1;
  const double slowest = speed + std::min(0.0, gradient * thickness);
  const double ratio = reference_.speed / slowest;
  for (int count = 1;; count += 1 + count / 8) {
    require(count <= kMostSublayers,
            "a gradient needs more than 100,000 steps at this frequency. Check the units (Hz, m, "
            "1/s)");
    const double change = std::abs(gradient) * thickness / (count * slowest);
    const double phase = k0_ * thickness / count;
    const double linear = change * ratio * ratio;
    const double tilt = phase * phase * linear;
    const double error = linear * (tilt * tilt / 2000 + tilt * change / 300 + change * change / 50);
    if (error <= error_ && tilt <= 1) return count;
  }
}

// Over the sublayer, n + 1 is its middle value over (1 + x t)^2, for t from -1 to 1.
kernel::Element<double> Layering::graded(double thickness, double speed, double gradient,
                                         double scale) const {
  const double slowness = 1 / (speed + gradient * thickness / 2);
  const double middle = scale * slowness * slowness;
  const double x = gradient * thickness / 2 * slowness;
  const double phase = k0_ * thickness;
  return {.phase = phase,
          .excess = (x == 0 ? middle : middle / (1 - x * x)) - 1,
          .loss = 0,
          .density = 1,
          .lightness = 1,
          .tilt = phase * phase * middle * x * (2 + 12.0 / 5 * x * x),
          .bend = -phase * phase * middle * x * x * (2 + 20.0 / 7 * x * x),
          .series = nullptr};
}

kernel::Element<double> Layering::water_between(const WaterLayer& sublayer, double top,
                                                double bottom) const {
  auto found = graded(bottom - top, sublayer.speed_at(top), sublayer.gradient,
                      reference_.speed * reference_.speed);
  if (absorption_ > 0) {
    found.loss = 2 * absorption_ * reference_.speed / sublayer.speed_at((top + bottom) / 2);
    found.excess -= absorption_ * absorption_;
  }
  return found;
}

int Layering::sublayers_in(const Medium& layer) const {
  if (stepped(layer)) return gradient_steps(layer, frequency_, step_tolerance_) + 1;
  if (layer.cp_gradient == 0) return 1;
  require(layer.cp + layer.cp_gradient * layer.thickness > 0, "a gradient must keep cp above zero");
  return sublayers_for(layer.thickness, layer.cp, layer.cp_gradient);
}

kernel::Element<double> Layering::sublayer_of(const Medium& medium, int index, int count) const {
  if (stepped(medium) && count > 0) {
    return sublayer_of(
        count > 1 ? step_of(medium, index, count - 1) : medium_within(medium, medium.thickness / 2),
        0, 1);
  }
  const auto law =
      kernel::slowness_law(medium, frequency_).squared * (reference_.speed * reference_.speed);
  const double density = medium.density * lightness_;
  if (medium.cp_gradient == 0 || count == 0) {
    return {.phase = count == 0 ? 0 : k0_ * medium.thickness / count,
            .excess = law.re - 1,
            .loss = law.im,
            .density = density,
            .lightness = 1 / density,
            .tilt = 0,
            .bend = 0,
            .series = nullptr};
  }
  const double thickness = medium.thickness / count;
  const auto squared = law * (medium.cp * medium.cp);
  auto found = graded(thickness, medium.cp + medium.cp_gradient * thickness * index,
                      medium.cp_gradient, squared.re);
  found.loss = (1 + found.excess) * squared.im / squared.re;
  found.density = density;
  found.lightness = 1 / found.density;
  return found;
}

}  // namespace geoacoustic
