// A medium at one frequency, as the reflection kernels take it. A CUDA thread can run this too.
#pragma once

#include "reflection/elastic.hpp"
#include "sediment/law.hpp"

namespace geoacoustic::kernel {

// A trace of loss keeps q from vanishing at a critical angle, where the recursion is 0 / 0.
template <class T>
inline constexpr double kLeastLoss = std::is_same_v<T, float> ? 1e-8 : 1e-15;

// `widest` is the largest |q|^2 in the water.
template <class T>
GEOACOUSTIC_INLINE BandLayer<T> band_layer(const Medium& medium, const Water& water,
                                           double frequency, double spacing, double widest) {
  const double unit = water.speed * water.speed;
  const Law law = slowness_law(medium, frequency);
  const Pair<double> excess{.re = law.squared.re * unit - 1, .im = law.squared.im * unit};
  const double turns = medium.thickness * (2 * frequency / water.speed);
  // |q|^2 is at most this. Dispersion adds a little, which the series has room for.
  const double most = magnitude(excess) + widest;
  return {.excess_re = static_cast<T>(excess.re),
          .excess_im = static_cast<T>(excess.im > kLeastLoss<T> ? excess.im : kLeastLoss<T>),
          .slope_re = static_cast<T>(law.slope.re * unit / 2),
          .slope_im = static_cast<T>(law.slope.im * unit / 2),
          .lightness = static_cast<T>(water.density / medium.density),
          .turns = static_cast<T>(turns),
          .small_step = turns * spacing * turns * spacing * most <= kSmallTurns * kSmallTurns};
}

template <class T>
GEOACOUSTIC_INLINE ElasticLayer<T> elastic_layer(const Medium& medium, const Water& water,
                                                 double frequency) {
  const double unit = water.speed * water.speed;
  const double density = medium.density / water.density;
  const Pair<double> p = slowness_law(medium, frequency).squared * unit;
  ElasticLayer<T> layer{};
  layer.fluid = {.excess_re = static_cast<T>(p.re - 1),
                 .excess_im = static_cast<T>(std::fmax(p.im, kLeastLoss<T>)),
                 .density = static_cast<T>(density),
                 .turns = static_cast<T>(medium.thickness * frequency / water.speed),
                 .station = -1};
  if (!medium.elastic()) return layer;
  // Slower shear would overflow, and differs from this by less than the rounding.
  const double speed = std::fmax(medium.cs, std::is_same_v<T, float> ? 1e-3 : 1e-12);
  const Pair<double> s = lossy_slowness(speed, medium.alpha_s) * unit;
  const Pair<double> rigidity = Pair<double>{.re = 2 * density, .im = 0} / s;
  layer.shear_re = static_cast<T>(s.re - 1);
  layer.shear_im = static_cast<T>(std::fmax(s.im, kLeastLoss<T>));
  layer.rigidity_re = static_cast<T>(rigidity.re);
  layer.rigidity_im = static_cast<T>(rigidity.im);
  layer.elastic = true;
  return layer;
}

}  // namespace geoacoustic::kernel
