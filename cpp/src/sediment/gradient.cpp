#include "sediment/gradient.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "geoacoustic/sediment.hpp"
#include "numerics/require.hpp"
#include "sediment/staircase.hpp"

namespace geoacoustic {
namespace {

void require_few(double layers) {
  require(layers <= 1e6,
          "the gradients need more than a million steps. Check the units (Hz, m, 1/s)");
}

}  // namespace

int gradient_steps(const Medium& layer, double frequency, double tolerance) {
  if (layer.cp_gradient == 0) return 0;
  const double slowest = layer.cp + std::min(0.0, layer.cp_gradient * layer.thickness);
  require(slowest > 0 && !layer.dispersive(),
          "a gradient must keep cp above zero, and cannot go with grain shearing");
  // A step's error in R is about (k h)^4 (change in ln(cp^2) over a radian) / 45.
  const double k = 2 * std::numbers::pi * frequency / std::min(slowest, 1400.0);
  const double change = 2 * std::abs(layer.cp_gradient) / (slowest * k);
  const double phase = std::min(1.0, std::sqrt(std::sqrt(10 * tolerance / change)));
  const double steps = std::ceil(layer.thickness * k * std::max(1 / phase, 10 * change));
  require_few(2 * steps);
  return static_cast<int>(steps);
}

void append_steps(Medium layer, int steps, std::vector<Medium>& layers) {
  const kernel::Stretch stretch{.top = 0,
                                .bottom = layer.thickness,
                                .speed = layer.cp,
                                .gradient = layer.cp_gradient,
                                .steps = steps};
  layer.cp_gradient = 0;
  if (steps == 0) {
    layer.cp += stretch.gradient * layer.thickness / 2;
    layers.push_back(layer);
    return;
  }
  double top = 0;
  kernel::descend(stretch, stretch.bottom, stretch.speed, [&](double foot, double excess) {
    layer.thickness = foot - top;
    layer.cp = stretch.speed / std::sqrt(1 + excess);
    layers.push_back(layer);
    top = foot;
  });
}

// The elastic equations are linear in 1 / cp^2 too, so the water's staircase serves solids.
Seabed without_gradients(Seabed seabed, double frequency, double tolerance,
                         std::vector<Medium>& storage) {
  if (!has_gradients(seabed)) return seabed;
  storage.clear();
  for (const Medium& layer : seabed.first(seabed.size() - 1)) {
    append_steps(layer, gradient_steps(layer, frequency, tolerance), storage);
    require_few(static_cast<double>(storage.size()));
  }
  storage.push_back(seabed.back());
  return storage;
}

}  // namespace geoacoustic
