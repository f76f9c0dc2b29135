// Derivatives of the reflection coefficient of any mix of fluid and elastic layers.
//
// The minors m of reflection/elastic.hpp go up through linear maps, and a small change in R is a
// linear function of the change in m at any depth. One pass up finds each m, and one pass down
// through the transposed maps finds that function, the adjoint. It vanishes on m itself, so factors
// that only keep m in range need no derivative. A fluid's p and w are held as the minors pt and wt.
#pragma once

#include "reflection/derivatives.hpp"
#include "reflection/elastic.hpp"

namespace geoacoustic::kernel {

// What R gains with each property of a medium.
template <class V>
struct ElasticResponse {
  Pair<V> excess, shear, log_density, turns;
};

template <class V>
GEOACOUSTIC_INLINE Pair<V> dot(const Response<V>& a, const Response<V>& b) {
  return multiply_add(a.p, b.p, a.w * b.w);
}

template <class V>
GEOACOUSTIC_INLINE Minors<V> scaled(const Minors<V>& m, const V& by) {
  return {m.up * by, m.wt * by, m.uw * by, m.ut * by, m.pt * by};
}

// The transpose of physical().
template <class V>
GEOACOUSTIC_INLINE PotentialMinors<V> physical_adjoint(const Minors<V>& a, const Pair<V>& g,
                                                       const V& density,
                                                       const Pair<V>& horizontal) {
  const Pair<V> pull = g * horizontal * a.pt;
  const Pair<V> ut = a.ut - pull;
  const Pair<V> uw = multiply_add(g, ut, a.uw);
  const Pair<V> sideways = horizontal * uw;
  const Pair<V> mixed = (ut - pull) * density - sideways;
  return {
      {a.pt * (density * density) + mixed, a.wt * density}, {a.up * density, uw}, mixed - sideways};
}

// The transpose of potential().
template <class V>
GEOACOUSTIC_INLINE Minors<V> potential_adjoint(const PotentialMinors<V>& a, const Pair<V>& g,
                                               const V& light, const Pair<V>& horizontal) {
  const Pair<V> sideways = horizontal * a.with_slope.w;
  const Pair<V> own = a.own + sideways;
  const Pair<V> values = (a.with_value.p - own) * light;
  const Pair<V> pull = g * horizontal * values;
  const Pair<V> mixed = (sideways + own + pull) * light;
  return {a.with_slope.p * light, a.with_value.w * light,
          multiply_subtract(g, mixed, a.with_slope.w), pull * light + mixed, values * light};
}

// The transpose of a crossing, and the adjoint times its derivatives times a response.
template <class V>
struct CrossingAdjoint {
  Crossing<V> crossing;
  Pair<V> squared;
  V thickness;  // in radians

  GEOACOUSTIC_INLINE CrossingAdjoint(const Pair<V>& q_squared, const V& turns)
      : crossing(kernel::crossing(q_squared, turns)),
        squared(q_squared),
        thickness(turns * constant<V>(2 * std::numbers::pi)) {}

  [[nodiscard]] GEOACOUSTIC_INLINE Response<V> up(const Response<V>& from) const {
    return crossing.up(from, constant<V>(1), constant<V>(1));
  }
  [[nodiscard]] GEOACOUSTIC_INLINE Response<V> down(const Response<V>& a) const {
    return {multiply_add(crossing.cosine, a.p, crossing.times * a.w),
            multiply_subtract(crossing.over, a.p, crossing.cosine * a.w)};
  }
  [[nodiscard]] GEOACOUSTIC_INLINE Pair<V> by_squared(const Response<V>& a,
                                                      const Response<V>& foot) const {
    return crossing.over * dot(a, foot) * (thickness * constant<V>(-0.5)) -
           crossing.over_slope * a.p * foot.w +
           multiply_add(squared, crossing.over_slope, crossing.over) * a.w * foot.p;
  }
  [[nodiscard]] GEOACOUSTIC_INLINE Pair<V> by_turns(const Response<V>& a,
                                                    const Response<V>& top) const {
    return multiply_subtract(a.p, top.w, squared * a.w * top.p) * constant<V>(2 * std::numbers::pi);
  }
};

// One medium and one node.
template <class V>
class ElasticMedium {
 public:
  GEOACOUSTIC_INLINE ElasticMedium(const ElasticLayer<Scalar<V>>& layer,
                                   const Pair<V>& water_squared)
      : layer_(layer),
        water_squared_(water_squared),
        horizontal_{constant<V>(1) - water_squared.re, -water_squared.im},
        p_squared_(Pair<V>{V(layer.fluid.excess_re), V(layer.fluid.excess_im)} + water_squared),
        s_squared_(Pair<V>{V(layer.shear_re), V(layer.shear_im)} + water_squared),
        g_{V(layer.rigidity_re), V(layer.rigidity_im)},
        density_(layer.fluid.density),
        light_(1 / layer.fluid.density),
        turns_(layer.fluid.turns) {}

  // The minors at its top, as the half-space and as a layer.
  [[nodiscard]] GEOACOUSTIC_INLINE Minors<V> radiating() const {
    const Pair<V> one{constant<V>(1), constant<V>(0)};
    const Pair<V> p = times_i(decaying_root(p_squared_));
    if (!layer_.elastic) return fluid({one * density_, p});
    const Pair<V> s = times_i(decaying_root(s_squared_));
    return physical<V>({{one, p}, {s, p * s}, one - one}, g_, density_, horizontal_);
  }
  [[nodiscard]] GEOACOUSTIC_INLINE Minors<V> up(const Minors<V>& foot) const {
    const Crossing<V> p = crossing(p_squared_, turns_);
    if (layer_.elastic) return cross_solid(foot, layer_, p, water_squared_);
    return fluid(p.up({foot.pt, foot.wt}, density_, light_));
  }

  [[nodiscard]] GEOACOUSTIC_INLINE ElasticResponse<V> respond(const Minors<V>& adjoint,
                                                              const Minors<V>& top) const {
    const Pair<V> zero{constant<V>(0), constant<V>(0)};
    const Pair<V> p = times_i(decaying_root(p_squared_));
    const Pair<V> p_rate = p / p_squared_ * constant<V>(0.5);
    if (!layer_.elastic) return {adjoint.wt * p_rate, zero, by_density(adjoint, top), zero};
    const Pair<V> s = times_i(decaying_root(s_squared_));
    const PotentialMinors<V> a = physical_adjoint(adjoint, g_, density_, horizontal_);
    return {multiply_add(a.with_slope.w, s, a.with_value.w) * p_rate,
            multiply_add(a.with_slope.w, p, a.with_slope.p) * s / s_squared_ * constant<V>(0.5) +
                by_softness(adjoint, top),
            by_density(adjoint, top), zero};
  }

  // Also takes the adjoint from the layer's top to its foot.
  GEOACOUSTIC_INLINE ElasticResponse<V> respond(Minors<V>& adjoint, const Minors<V>& top,
                                                const Minors<V>& foot) const {
    const Pair<V> zero{constant<V>(0), constant<V>(0)};
    const CrossingAdjoint<V> p(p_squared_, turns_);
    ElasticResponse<V> found{zero, zero, by_density(adjoint, top), zero};
    if (layer_.elastic) {
      const CrossingAdjoint<V> s(s_squared_, turns_);
      found.shear = by_softness(adjoint, top);
      const PotentialMinors<V> m = potential(foot, g_, light_, horizontal_);
      const PotentialMinors<V> a = physical_adjoint(adjoint, g_, density_, horizontal_);
      const Response<V> value = p.up(m.with_value);
      const Response<V> slope = p.up(m.with_slope);
      const Response<V> of_value{a.with_value.p, a.with_slope.p};
      const Response<V> of_slope{a.with_value.w, a.with_slope.w};
      found.shear = found.shear + s.by_squared(of_value, {value.p, slope.p}) +
                    s.by_squared(of_slope, {value.w, slope.w});
      found.turns = s.by_turns(of_value, s.up({value.p, slope.p})) +
                    s.by_turns(of_slope, s.up({value.w, slope.w}));
      const Response<V> values = s.down(of_value);
      const Response<V> slopes = s.down(of_slope);
      const Response<V> with_value{values.p, slopes.p};
      const Response<V> with_slope{values.w, slopes.w};
      found.excess =
          p.by_squared(with_value, m.with_value) + p.by_squared(with_slope, m.with_slope);
      found.turns = found.turns + p.by_turns(with_value, value) + p.by_turns(with_slope, slope);
      adjoint = potential_adjoint<V>(
          {p.down(with_value), p.down(with_slope), a.own * p.crossing.scale * s.crossing.scale}, g_,
          light_, horizontal_);
      found.shear = found.shear - by_softness(adjoint, foot);
    } else {
      const Response<V> a{adjoint.pt, adjoint.wt * light_};
      found.excess = p.by_squared(a, {foot.pt, foot.wt * density_});
      found.turns = p.by_turns(a, {top.pt, top.wt * density_});
      const Response<V> below = p.down(a);
      adjoint = fluid({below.p, below.w * density_});
    }
    found.log_density = found.log_density - by_density(adjoint, foot);
    return found;
  }

 private:
  GEOACOUSTIC_INLINE static Minors<V> fluid(const Response<V>& r) {
    const Pair<V> zero{constant<V>(0), constant<V>(0)};
    return {zero, r.w, zero, zero, r.p};
  }

  // At fixed speeds, every stress grows with the density.
  [[nodiscard]] GEOACOUSTIC_INLINE Pair<V> by_density(const Minors<V>& a,
                                                      const Minors<V>& m) const {
    const Pair<V> stresses = a.pt * m.pt;
    if (!layer_.elastic) return stresses;
    return multiply_add(a.up, m.up, multiply_add(a.wt, m.wt, a.ut * m.ut)) + stresses + stresses;
  }

  // Through the rigidity, which is twice the density over the shear's squared slowness.
  [[nodiscard]] GEOACOUSTIC_INLINE Pair<V> by_softness(const Minors<V>& a,
                                                       const Minors<V>& m) const {
    const Pair<V> pull = horizontal_ * a.pt * m.ut;
    return multiply_subtract(a.ut, m.uw, pull + pull) * (g_ * g_ * (light_ * constant<V>(0.5)));
  }

  const ElasticLayer<Scalar<V>>& layer_;
  Pair<V> water_squared_, horizontal_, p_squared_, s_squared_, g_;
  V density_, light_, turns_;
};

// Writes R, and then its response to each change, as rows of `at_nodes`.
template <class V, int MostMedia = kMaxDifferentiatedMedia>
GEOACOUSTIC_INLINE void elastic_derivatives(const GroupView<Scalar<V>>& group,
                                            const ElasticLayer<Scalar<V>>* layers, int count,
                                            const Changes<Scalar<V>>& changes, int node,
                                            Scalar<V>* at_nodes) {
  const Pair<V> zero{constant<V>(0), constant<V>(0)};
  const Pair<V> water = load_pair<V>(group.vertical + node, group.node_stride);
  const Pair<V> water_squared = water * water;
  Minors<V> tops[MostMedia];
  // From the top of the medium below to a layer's foot, at unit size. A solid slips on a fluid.
  V shrink = constant<V>(1);
  const auto foot_of = [&](int i, Minors<V> m) GEOACOUSTIC_INLINE_LAMBDA {
    if (!layers[i].elastic) {
      m = {zero, m.wt, zero, zero, m.pt};
    } else if (!layers[i + 1].elastic) {
      m = {m.pt, zero, m.wt, zero, zero};
    }
    shrink =
        Lanes<V>::reciprocal(magnitude(m.up) + magnitude(m.wt) + magnitude(m.uw) + magnitude(m.pt));
    return scaled(m, shrink);
  };
  tops[count - 1] = ElasticMedium<V>(layers[count - 1], water_squared).radiating();
  for (int i = count - 2; i >= 0; --i) {
    tops[i] = ElasticMedium<V>(layers[i], water_squared).up(foot_of(i, tops[i + 1]));
  }

  const Pair<V> sinking = times_i(water);
  const Pair<V> incident = sinking * tops[0].pt;
  const Pair<V> inverse = Pair<V>{constant<V>(1), constant<V>(0)} / (incident + tops[0].wt);
  store_pair(at_nodes + node, group.node_stride, (incident - tops[0].wt) * inverse);
  const Pair<V> gain = (sinking + sinking) * inverse;
  Minors<V> adjoint{zero, zero - gain * (tops[0].pt * inverse), zero, zero,
                    gain * (tops[0].wt * inverse)};
  for (int i = 0, next = 0; i < count; ++i) {
    const ElasticMedium<V> medium(layers[i], water_squared);
    ElasticResponse<V> by;
    if (i + 1 == count) {
      by = medium.respond(adjoint, tops[i]);
    } else {
      by = medium.respond(adjoint, tops[i], foot_of(i, tops[i + 1]));
      adjoint = scaled(adjoint, shrink);
      if (layers[i].elastic && !layers[i + 1].elastic) {
        adjoint = {zero, adjoint.uw, zero, zero, adjoint.up};
      }
    }
    for (; next < changes.count && changes.each[next].medium == i; ++next) {
      const Change<Scalar<V>>& change = changes.each[next];
      // A change's turns are those of the way down and back.
      const Pair<V> real =
          by.turns * V(change.turns / 2) - by.log_density * V(change.log_lightness);
      change.apply(
          multiply_add(by.excess, {V(change.excess_re), V(change.excess_im)},
                       multiply_add(by.shear, {V(change.shear_re), V(change.shear_im)}, real)),
          group.node_stride, at_nodes + node);
    }
  }
}

}  // namespace geoacoustic::kernel
