// A medium at one frequency, as the reflection kernels take it. A CUDA thread can run this too.
#pragma once

#include "reflection/derivatives.hpp"
#include "reflection/plane_wave.hpp"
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
  return {
      .half_excess_re = static_cast<T>(excess.re / 2),
      .half_excess_im = static_cast<T>((excess.im > kLeastLoss<T> ? excess.im : kLeastLoss<T>) / 2),
      .slope_re = static_cast<T>(law.slope.re * unit / 4),
      .slope_im = static_cast<T>(law.slope.im * unit / 4),
      .lightness = static_cast<T>(water.density / medium.density),
      .quarter_density = static_cast<T>(medium.density * (0.25 / water.density)),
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

// From `before` to `after`, for each unit of `size`. Its place is left for the caller to fill in.
template <class T>
GEOACOUSTIC_INLINE Change<T> change_between(const Medium& before, const Pair<double>& squared,
                                            const Medium& after, const Water& water,
                                            double frequency, double size) {
  const double per_size = 1 / size;
  const double unit = water.speed * water.speed * per_size;
  const Pair<double> excess = (slowness_law(after, frequency).squared - squared) * unit;
  Pair<double> shear{.re = 0, .im = 0};
  if (before.elastic() && after.elastic()) {
    shear = (lossy_slowness(after.cs, after.alpha_s) - lossy_slowness(before.cs, before.alpha_s)) *
            unit;
  }
  return {
      .medium = 0,
      .row = 0,
      .first = true,
      .excess_re = static_cast<T>(excess.re),
      .excess_im = static_cast<T>(excess.im),
      .shear_re = static_cast<T>(shear.re),
      .shear_im = static_cast<T>(shear.im),
      .log_lightness = static_cast<T>((before.density - after.density) * per_size / before.density),
      .turns = static_cast<T>((after.thickness - before.thickness) *
                              (2 * frequency * per_size / water.speed))};
}

// How the kernels take a seabed without gradients.
struct Arrangement {
  int fluids;  // above the first solid
  bool slips;  // whether a solid lies over a fluid, which needs elastic_plane_wave()
  bool dispersive;

  GEOACOUSTIC_INLINE static Arrangement of(const Medium* media, int count) {
    Arrangement found{.fluids = 0, .slips = false, .dispersive = false};
    for (int i = 0; i < count; ++i) {
      found.dispersive |= media[i].dispersive();
      if (media[i].elastic()) continue;
      found.slips |= found.fluids < i;
      found.fluids += found.slips ? 0 : 1;
    }
    return found;
  }

  // The frequencies in one pass, of `all`. Dispersion may be taken as linear across `linear`.
  [[nodiscard]] GEOACOUSTIC_INLINE int together(int count, int all, int linear) const {
    if (slips || (dispersive && fluids < count)) return 1;
    return dispersive ? linear : all;
  }
};

// Consecutive frequencies that share a pass through the layers.
struct Pass {
  double centre, spacing;
  int count;

  GEOACOUSTIC_INLINE Pass(const double* frequencies, int taken)
      : centre((frequencies[0] + frequencies[taken - 1]) / 2),
        spacing(taken > 1 ? (frequencies[1] - frequencies[0]) / centre : 0),
        count(taken) {}

  template <class T>
  [[nodiscard]] GEOACOUSTIC_INLINE Tones<T> band() const {
    return {.frequencies = count,
            .spacing = static_cast<T>(spacing),
            .lowest = static_cast<T>(1 - count) / 2};
  }
};

}  // namespace geoacoustic::kernel
