// Any mix of fluid and elastic layers, for any number type of numerics/arithmetic.hpp.
// Slownesses, densities and lengths are in units of the water's slowness, density and wavenumber.
//
// This is Thomson and Haskell's product in its delta-matrix form. The two solutions that radiate
// into the half-space are carried up as their 2 x 2 minors, of which five differ. Within a layer
// those are minors of the P and S potentials, which cross it separately, and each crossing is
// multiplied by exp(i q h). So nothing grows, and the large terms that would cancel never form.
#pragma once

#include "reflection/kernel.hpp"

namespace geoacoustic::kernel {

template <class T>
struct FluidLayer {
  T excess_re, excess_im;  // slowness^2 - 1
  T density;
  T turns;      // thickness * frequency / water speed
  int station;  // in a column: the receiver depth that crossing it leads to, or -1
};

template <class T>
struct ElasticLayer {
  FluidLayer<T> fluid;
  T shear_re, shear_im;        // the shear wave's excess
  T rigidity_re, rigidity_im;  // twice the shear modulus
  bool elastic;
};

template <class V>
GEOACOUSTIC_INLINE Pair<V> times_i(const Pair<V>& a) {
  return {-a.im, a.re};
}

template <class V>
GEOACOUSTIC_INLINE Pair<V> choose(const V& sign, const Pair<V>& negative, const Pair<V>& other) {
  using L = Lanes<V>;
  return {L::if_negative(sign, negative.re, other.re), L::if_negative(sign, negative.im, other.im)};
}

template <class V>
GEOACOUSTIC_INLINE V magnitude(const Pair<V>& a) {
  return Lanes<V>::abs(a.re) + Lanes<V>::abs(a.im);
}

// The root in the upper half-plane.
template <class V>
GEOACOUSTIC_INLINE Pair<V> decaying_root(const Pair<V>& a) {
  using L = Lanes<V>;
  const Pair<V> root = upper_root(Pair<V>{a.re, L::max(L::abs(a.im), constant<V>(1e-18))});
  return {L::if_negative(a.im, -root.re, root.re), root.im};
}

// A field and its derivative downwards. For pressure, the derivative is over the density.
template <class V>
struct Response {
  Pair<V> p, w;
};

// `scale` = exp(i q h) times cos(q h), sin(q h) / q, q sin(q h) and d(sin(q h) / q) / d(q^2).
template <class V>
struct Crossing {
  Pair<V> scale, cosine, over, times, over_slope;

  [[nodiscard]] GEOACOUSTIC_INLINE Response<V> up(const Response<V>& from, const V& heavy,
                                                  const V& light) const {
    return {multiply_add(cosine, from.p, over * from.w * -heavy),
            multiply_add(cosine, from.w, times * from.p * light)};
  }
};

template <class V>
GEOACOUSTIC_INLINE Crossing<V> crossing(const Pair<V>& squared, const V& turns) {
  const V half = constant<V>(0.5);
  const V h = turns * constant<V>(2 * std::numbers::pi);
  const Pair<V> q = decaying_root(squared);
  const Pair<V> inverse = Pair<V>{q.re, -q.im} * Lanes<V>::reciprocal(norm(q));
  Crossing<V> c;
  c.scale = phasor(q * turns);
  const Pair<V> twice = c.scale * c.scale * half;
  c.cosine = {half + twice.re, twice.im};
  c.over = Pair<V>{twice.im, half - twice.re} * inverse;
  c.over_slope = (c.cosine * h - c.over) * inverse * inverse * half;
  const Pair<V> x = squared * (h * h);
  const V thin = magnitude(x) - constant<V>(kSingle<V> ? 0.03 : 1e-4);
  if (Lanes<V>::any_negative(thin)) {
    const auto series = [&](double first, double second) {
      const Pair<V> inner{x.re * constant<V>(second) + constant<V>(first),
                          x.im * constant<V>(second)};
      return multiply_add(inner * x, c.scale, c.scale);
    };
    c.over = choose(thin, series(-1.0 / 6, 1.0 / 120) * h, c.over);
    c.over_slope =
        choose(thin, series(-0.1, 1.0 / 280) * (h * h * h * constant<V>(-1.0 / 6)), c.over_slope);
  }
  c.times = c.over * squared;
  return c;
}

// Of horizontal and vertical displacement u and w, pressure p and shear stress t.
template <class V>
struct Minors {
  Pair<V> up, wt, uw, ut, pt;
};

// Of each potential's value (p) and slope (w) with the other's, and of the shear's own two.
template <class V>
struct PotentialMinors {
  Response<V> with_value, with_slope;  // of the P potential, with the S potential's
  Pair<V> own;
};

// With g twice the shear modulus, s the horizontal slowness and potentials a and b:
//     u = a - b',   w = a' - s^2 b,   p = density a - g s^2 u,   t = density b + g w.
template <class V>
GEOACOUSTIC_INLINE Minors<V> physical(const PotentialMinors<V>& m, const Pair<V>& g,
                                      const V& density, const Pair<V>& horizontal) {
  const Pair<V> mixed = m.own + m.with_value.p;
  const Pair<V> uw = m.with_slope.w - horizontal * (mixed + m.own);
  const Pair<V> ut = multiply_add(g, uw, mixed * density);
  return {m.with_slope.p * density, m.with_value.w * density, uw, ut,
          m.with_value.p * (density * density) - g * horizontal * (ut + mixed * density)};
}

template <class V>
GEOACOUSTIC_INLINE PotentialMinors<V> potential(const Minors<V>& m, const Pair<V>& g,
                                                const V& light, const Pair<V>& horizontal) {
  const Pair<V> mixed = (m.ut - g * m.uw) * light;
  const Pair<V> values = multiply_add(g * horizontal, m.ut * light + mixed, m.pt * light) * light;
  const Pair<V> own = mixed - values;
  return {{values, m.wt * light}, {m.up * light, multiply_add(horizontal, mixed + own, m.uw)}, own};
}

template <class V>
GEOACOUSTIC_INLINE Minors<V> cross_solid(const Minors<V>& below,
                                         const ElasticLayer<Scalar<V>>& layer, const Crossing<V>& p,
                                         const Pair<V>& water_squared) {
  const V one = constant<V>(1);
  const Pair<V> horizontal{one - water_squared.re, -water_squared.im};
  const Pair<V> g{V(layer.rigidity_re), V(layer.rigidity_im)};
  const V shrink = Lanes<V>::reciprocal(magnitude(below.up) + magnitude(below.wt) +
                                        magnitude(below.uw) + magnitude(below.pt));
  const PotentialMinors<V> m =
      potential<V>({below.up * shrink, below.wt * shrink, below.uw * shrink, below.ut * shrink,
                    below.pt * shrink},
                   g, V(1 / layer.fluid.density), horizontal);
  const Crossing<V> s =
      crossing(Pair<V>{V(layer.shear_re), V(layer.shear_im)} + water_squared, V(layer.fluid.turns));
  const Response<V> value = p.up(m.with_value, one, one);
  const Response<V> slope = p.up(m.with_slope, one, one);
  const Response<V> of_value = s.up({value.p, slope.p}, one, one);
  const Response<V> of_slope = s.up({value.w, slope.w}, one, one);
  return physical<V>(
      {{of_value.p, of_slope.p}, {of_value.w, of_slope.w}, m.own * p.scale * s.scale}, g,
      V(layer.fluid.density), horizontal);
}

template <class V>
GEOACOUSTIC_INLINE Response<V> normalised(const Response<V>& r) {
  const V shrink = Lanes<V>::reciprocal(magnitude(r.p) + magnitude(r.w));
  return {r.p * shrink, r.w * shrink};
}

// What the seabed, from the top down, presents to the fluid above it.
template <class V>
GEOACOUSTIC_INLINE Response<V> floor_response(const ElasticLayer<Scalar<V>>* layers, int count,
                                              const Pair<V>& water_squared) {
  const Pair<V> zero{constant<V>(0), constant<V>(0)};
  const Pair<V> one{constant<V>(1), constant<V>(0)};
  const auto squared = [&](const FluidLayer<Scalar<V>>& sublayer) {
    return Pair<V>{V(sublayer.excess_re), V(sublayer.excess_im)} + water_squared;
  };
  const ElasticLayer<Scalar<V>>& base = layers[count - 1];
  const Pair<V> sinking = times_i(decaying_root(squared(base.fluid)));
  Response<V> fluid{one * V(base.fluid.density), sinking};
  Minors<V> solid{zero, zero, zero, zero, zero};
  bool in_solid = base.elastic;
  if (in_solid) {
    const Pair<V> shear =
        times_i(decaying_root(Pair<V>{V(base.shear_re), V(base.shear_im)} + water_squared));
    solid = physical<V>({{one, sinking}, {shear, sinking * shear}, zero},
                        {V(base.rigidity_re), V(base.rigidity_im)}, V(base.fluid.density),
                        one - water_squared);
  }
  for (int i = count - 2; i >= 0; --i) {
    const ElasticLayer<Scalar<V>>& layer = layers[i];
    if (layer.fluid.turns == 0) continue;  // or it would let its neighbours slip
    const Crossing<V> p = crossing(squared(layer.fluid), V(layer.fluid.turns));
    if (layer.elastic) {
      if (!in_solid) solid = {fluid.p, zero, fluid.w, zero, zero};
      solid = cross_solid(solid, layer, p, water_squared);
    } else {
      if (in_solid) fluid = {solid.pt, solid.wt};
      fluid = p.up(normalised(fluid), V(layer.fluid.density), V(1 / layer.fluid.density));
    }
    in_solid = layer.elastic;
  }
  return normalised(in_solid ? Response<V>{solid.pt, solid.wt} : fluid);
}

// At one frequency. reflection/plane_wave.hpp is quicker where no solid lies over a fluid.
template <class V>
GEOACOUSTIC_INLINE void elastic_plane_wave(const GroupView<Scalar<V>>& group,
                                           const ElasticLayer<Scalar<V>>* layers, int count,
                                           int node, Scalar<V>* at_nodes) {
  const Pair<V> water = load_pair<V>(group.vertical + node, group.node_stride);
  const Response<V> floor = floor_response(layers, count, water * water);
  const Pair<V> incident = times_i(water * floor.p);
  store_pair(at_nodes + node, group.node_stride, (incident - floor.w) / (incident + floor.w));
}

}  // namespace geoacoustic::kernel
