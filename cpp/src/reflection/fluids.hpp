// Plane waves in fluid layers, at evenly spaced frequencies, for any number type of
// numerics/arithmetic.hpp. The frequencies share each layer's slowness and contrast, and their
// phases follow by recurrence. Dispersion enters to first order about the centre frequency.
//
// With y the admittance below an interface over that above, upgoing and downgoing waves u and d
// become u + g (d - u) and d - g (d - u) above it, where g = (1 - y) / 2. Across a layer u is
// multiplied by exp(2 i omega q h), which is stable because Im q >= 0. This is Brekhovskikh and
// Godin's recursion for R = u / d, with no division until the end.
#pragma once

#include "reflection/kernel.hpp"

namespace geoacoustic::kernel {

// The most frequencies that share one pass through the layers. Rounding grows along the recurrence.
inline constexpr int kMaxGroup = 9;

template <class T>
struct BandLayer {
  T half_excess_re, half_excess_im;  // (slowness^2 - 1) / 2, at the centre frequency
  T slope_re, slope_im;              // half its derivative in ln(frequency)
  T lightness;                       // the water's density over this medium's
  T quarter_density;                 // a quarter of the inverse of that
  T turns;                           // 2 * thickness * centre frequency / water speed
  bool small_step;  // whether the phase between frequencies is within kSmallTurns at every node
};

template <class T>
struct Tones {
  int frequencies;
  T spacing;  // over the centre frequency
  T lowest;   // the lowest frequency's distance from the centre, in spacings
};

template <class V>
struct Amplitudes {
  Pair<V> up, down;
};

// One medium, as a wave of a given horizontal slowness sees it.
template <class V>
struct Wave {
  Pair<V> vertical;  // q
  V lightness;
  V half_heaviness;  // times the conjugate of q, this is half the inverse of the admittance
  Pair<V> drift;     // d ln(q) / d ln(frequency)
};

// `half_water` is half of q^2 in the water.
template <bool Dispersive, class V>
GEOACOUSTIC_INLINE Wave<V> wave_in(const BandLayer<Scalar<V>>& medium, const Pair<V>& half_water) {
  using L = Lanes<V>;
  const Pair<V> half = Pair<V>{V(medium.half_excess_re), V(medium.half_excess_im)} + half_water;
  const V size = norm(half);
  const V inverse = L::rsqrt(size);
  Wave<V> wave{upper_root(half, L::fma(size, inverse, L::abs(half.re))),
               V(medium.lightness),
               inverse * V(medium.quarter_density),
               {constant<V>(0), constant<V>(0)}};
  if constexpr (Dispersive) {
    wave.drift =
        Pair<V>{V(medium.slope_re), V(medium.slope_im)} * conjugate(half) * (inverse * inverse);
  }
  return wave;
}

// A trace is added to q, so that grazing incidence gives R = -1.
template <class V>
GEOACOUSTIC_INLINE Wave<V> wave_in_water(const Pair<V>& vertical) {
  const Pair<V> q{vertical.re + constant<V>(kSingle<V> ? 1e-10 : 1e-30), vertical.im};
  return {q,
          constant<V>(1),
          constant<V>(0.5) * Lanes<V>::reciprocal(norm(q)),
          {constant<V>(0), constant<V>(0)}};
}

// A factor at the lowest frequency, and what leads from each frequency to the next.
template <class V>
struct Progression {
  Pair<V> value, step;
};

// g. Its step is added.
template <bool Dispersive, class V>
GEOACOUSTIC_INLINE Progression<V> contrast(const Wave<V>& above, const Wave<V>& below,
                                           const Tones<Scalar<V>>& band) {
  using L = Lanes<V>;
  const Pair<V>& a = above.vertical;
  const Pair<V>& b = below.vertical;
  const V scale = above.half_heaviness * below.lightness;
  const V along = L::fma(a.re, b.re, a.im * b.im);
  Progression<V> g{
      {L::fnma(along, scale, constant<V>(0.5)), L::fnma(a.re, b.im, a.im * b.re) * scale},
      {constant<V>(0), constant<V>(0)}};
  if constexpr (Dispersive) {
    g.step = Pair<V>{along * scale, -g.value.im} * (above.drift - below.drift) * V(band.spacing);
    g.value = g.value + g.step * V(band.lowest);
  }
  return g;
}

// exp(2 pi i turns), from the turns at the centre frequency and their step. Its step multiplies.
template <class V>
GEOACOUSTIC_INLINE Progression<V> passage(const Pair<V>& turns, const Pair<V>& step, bool small,
                                          const Tones<Scalar<V>>& band) {
  using L = Lanes<V>;
  const V lowest(band.lowest);
  Progression<V> phase;
  phase.value = phase.step =
      quick_phasor(Pair<V>{L::fma(step.re, lowest, turns.re), L::fma(step.im, lowest, turns.im)});
  if (band.frequencies > 1) phase.step = kSingle<V> && small ? small_phasor(step) : phasor(step);
  return phase;
}

// From the foot of the last of `count` layers, whose wave is `deepest`, up into the water.
template <bool Dispersive, class V>
GEOACOUSTIC_INLINE void rise_through_fluids(const BandLayer<Scalar<V>>* layers, int count,
                                            const Tones<Scalar<V>>& band, const Pair<V>& water,
                                            const Wave<V>& deepest, Amplitudes<V>* waves) {
  // A CPU takes each stage over several layers, whose long chains of arithmetic then overlap.
  // A CUDA thread has other threads for that.
  constexpr int kUnscaled = 8;  // more strong contrasts could take the amplitudes out of range
  constexpr int kTogether = Lanes<V>::kCount > 1 ? kUnscaled : 1;
  const Pair<V> half_water = water * water * constant<V>(0.5);
  Wave<V> media[kTogether + 1];
  Progression<V> contrasts[kTogether];
  Progression<V> phases[kTogether];
  media[kTogether] = deepest;
  for (int last = count - 1; last >= 0; last -= kTogether) {
    const int taken = kTogether == 1 || last >= kTogether ? kTogether : last + 1;
    media[0] = media[kTogether];
    for (int i = 1; i <= taken; ++i) {
      media[i] =
          i <= last ? wave_in<Dispersive>(layers[last - i], half_water) : wave_in_water(water);
    }
    for (int i = 0; i < taken; ++i) {
      const BandLayer<Scalar<V>>& layer = layers[last - i];
      const Pair<V> turns = media[i].vertical * V(layer.turns);
      const Pair<V> slope = Dispersive ? multiply_add(turns, media[i].drift, turns) : turns;
      phases[i] = passage(turns, slope * V(band.spacing), layer.small_step, band);
      contrasts[i] = contrast<Dispersive>(media[i + 1], media[i], band);
    }
    for (int i = 0; i < taken; ++i) {
      Pair<V> g = contrasts[i].value;
      Pair<V> phase = phases[i].value;
      for (int f = 0; f < band.frequencies; ++f) {
        const Pair<V> up = waves[f].up * phase;
        const Pair<V> turned = g * (waves[f].down - up);
        waves[f] = {up + turned, waves[f].down - turned};
        phase = phase * phases[i].step;
        if constexpr (Dispersive) g = g + contrasts[i].step;
      }
    }
    if (last < kUnscaled || (kTogether == 1 && last % kUnscaled != 0)) continue;
    for (int f = 0; f < band.frequencies; ++f) {
      waves[f] = {waves[f].up / waves[f].down, {constant<V>(1), constant<V>(0)}};
    }
  }
}

}  // namespace geoacoustic::kernel
