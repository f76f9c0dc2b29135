// Plane waves in solid layers that are welded to each other and to a solid half-space, at evenly
// spaced frequencies.
//
// These are the minors of reflection/elastic.hpp, taken of upgoing and downgoing waves. Crossing a
// layer then only turns their phases. An interface needs a few factors, which the frequencies
// share.
#pragma once

#include "reflection/elastic.hpp"
#include "reflection/fluids.hpp"

namespace geoacoustic::kernel {

// The minors of PotentialMinors, with each slope divided by its wave's i q.
template <class V>
struct WaveMinors {
  Pair<V> values, p_slope, s_slope, slopes, own;
};

template <class V>
struct SolidWaves {
  Pair<V> p, s;  // the vertical slownesses

  GEOACOUSTIC_INLINE static SolidWaves in(const ElasticLayer<Scalar<V>>& layer,
                                          const Pair<V>& water_squared) {
    return {upper_root(Pair<V>{V(layer.fluid.excess_re), V(layer.fluid.excess_im)} + water_squared),
            upper_root(Pair<V>{V(layer.shear_re), V(layer.shear_im)} + water_squared)};
  }
};

// From the top of a solid into the foot of the one above.
template <class V>
GEOACOUSTIC_INLINE void cross_weld(const ElasticLayer<Scalar<V>>& upper, const SolidWaves<V>& above,
                                   const ElasticLayer<Scalar<V>>& lower, const SolidWaves<V>& below,
                                   const Pair<V>& horizontal, int frequencies, WaveMinors<V>* all) {
  const Pair<V> one{constant<V>(1), constant<V>(0)};
  const Scalar<V> light = 1 / upper.fluid.density;
  const V heavier(lower.fluid.density * light);
  const V lighter(upper.fluid.density / lower.fluid.density);
  const Pair<V> stiffer{V((lower.rigidity_re - upper.rigidity_re) * light),
                        V((lower.rigidity_im - upper.rigidity_im) * light)};
  const Pair<V> by_p = one / above.p;
  const Pair<V> by_s = one / above.s;
  const Pair<V> by_both = by_p * by_s;
  const Pair<V> both = below.p * below.s * lighter;
  const Pair<V> sideways = horizontal * lighter;
  const Pair<V> sheared = stiffer * horizontal;
  const Pair<V> p_ratio = below.p * by_p;
  const Pair<V> s_ratio = below.s * by_s;
  for (int f = 0; f < frequencies; ++f) {
    WaveMinors<V>& m = all[f];
    const Pair<V> mixed = m.own + m.values;
    const Pair<V> minus_uw = multiply_add(both, m.slopes, sideways * (mixed + m.own));
    const Pair<V> mixed_above = multiply_subtract(stiffer, minus_uw, mixed);
    m.values = multiply_subtract(sheared, mixed_above + mixed, m.values * heavier);
    m.own = mixed_above - m.values;
    m.slopes = multiply_subtract(horizontal, mixed_above + m.own, minus_uw) * by_both;
    m.p_slope = m.p_slope * p_ratio;
    m.s_slope = m.s_slope * s_ratio;
  }
}

template <class V>
GEOACOUSTIC_INLINE void cross_layer(const SolidWaves<V>& waves, const V& turns,
                                    const Tones<Scalar<V>>& band, WaveMinors<V>* all) {
  const auto one_way = [&](const Pair<V>& vertical) GEOACOUSTIC_INLINE_LAMBDA {
    const Pair<V> step = vertical * (turns * V(band.spacing));
    const V room = constant<V>(kSmallTurns * kSmallTurns) - norm(step);
    return passage(vertical * turns, step, !Lanes<V>::any_negative(room), band);
  };
  const Progression<V> p = one_way(waves.p);
  const Progression<V> s = one_way(waves.s);
  const Pair<V> p_step = p.step * p.step;
  const Pair<V> s_step = s.step * s.step;
  const Pair<V> both_step = p.step * s.step;
  Pair<V> p_phase = p.value * p.value;
  Pair<V> s_phase = s.value * s.value;
  Pair<V> both = p.value * s.value;
  for (int f = 0; f < band.frequencies; ++f) {
    WaveMinors<V>& m = all[f];
    const Pair<V> even = m.values + m.slopes;
    const Pair<V> odd = m.values - m.slopes;
    const Pair<V> sum = m.s_slope + m.p_slope;
    const Pair<V> difference = m.s_slope - m.p_slope;
    const Pair<V> both_down = even + sum;
    const Pair<V> both_up = (even - sum) * (both * both);
    const Pair<V> p_up = (odd + difference) * p_phase;
    const Pair<V> s_up = (odd - difference) * s_phase;
    const Pair<V> alike = both_down + both_up;
    const Pair<V> unlike = p_up + s_up;
    const Pair<V> net = both_down - both_up;
    const Pair<V> bias = p_up - s_up;
    m = {alike + unlike, net - bias, net + bias, alike - unlike, m.own * both * constant<V>(4)};
    p_phase = p_phase * p_step;
    s_phase = s_phase * s_step;
    both = both * both_step;
  }
}

// From the half-space, which is the last of `count` solids, up into the foot of a fluid.
template <class V>
GEOACOUSTIC_INLINE void rise_through_solids(const ElasticLayer<Scalar<V>>* layers, int count,
                                            const Tones<Scalar<V>>& band, const Pair<V>& water,
                                            const Wave<V>& fluid, Amplitudes<V>* waves) {
  constexpr int kUnscaled = 3;  // more contrasts in shear could take the minors out of range
  const Pair<V> one{constant<V>(1), constant<V>(0)};
  const Pair<V> water_squared = water * water;
  const Pair<V> horizontal = one - water_squared;
  WaveMinors<V> all[kMaxGroup];
  for (int f = 0; f < band.frequencies; ++f) all[f] = {one, one, one, one, one - one};
  auto below = SolidWaves<V>::in(layers[count - 1], water_squared);
  for (int i = count - 2; i >= 0; --i) {
    const auto above = SolidWaves<V>::in(layers[i], water_squared);
    cross_weld(layers[i], above, layers[i + 1], below, horizontal, band.frequencies, all);
    cross_layer(above, V(layers[i].fluid.turns), band, all);
    below = above;
    for (int f = 0; i % kUnscaled == 0 && f < band.frequencies; ++f) {
      WaveMinors<V>& m = all[f];
      const V shrink = Lanes<V>::rough_reciprocal(magnitude(m.values) + magnitude(m.slopes) +
                                                  magnitude(m.p_slope) + magnitude(m.s_slope) +
                                                  magnitude(m.own));
      m = {m.values * shrink, m.p_slope * shrink, m.s_slope * shrink, m.slopes * shrink,
           m.own * shrink};
    }
  }
  const Pair<V> p = times_i(below.p);
  const Pair<V> both = p * times_i(below.s);
  const Pair<V> admittance = times_i(fluid.vertical) * fluid.lightness;
  for (int f = 0; f < band.frequencies; ++f) {
    const WaveMinors<V>& m = all[f];
    const Minors<V> top = physical<V>(
        {{m.values, m.p_slope * p}, {m.s_slope, m.slopes * both}, m.own},  // `up` is not needed
        {V(layers[0].rigidity_re), V(layers[0].rigidity_im)}, V(layers[0].fluid.density),
        horizontal);
    const Pair<V> incident = admittance * top.pt;
    waves[f] = {incident - top.wt, incident + top.wt};
  }
}

}  // namespace geoacoustic::kernel
