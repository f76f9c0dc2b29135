// One pass through a chain of elements for a vector of trial eigenvalues: without loss to count
// and bracket the modes, and with loss to move the complex roots. modes/search.cpp steers them.
#pragma once

#include "modes/propagator.hpp"

namespace geoacoustic::kernel {

// Hands out the scratch space.
template <class V>
struct Arena {
  Scalar<V>* next;

  template <class Item>
  GEOACOUSTIC_INLINE Item* take(int count) {
    auto* items = reinterpret_cast<Item*>(next);
    next = reinterpret_cast<Scalar<V>*>(items + count);
    return items;
  }
};

// The power of two that brings a solution back to a size of about one.
template <class N>
GEOACOUSTIC_INLINE Real<N> octaves_of(const Motion<N>& at, const Motion<N>& slope) {
  using P = Parts<N>;
  using V = Real<N>;
  return Lanes<V>::exponent(Lanes<V>::fma(P::size(slope.p) + P::size(slope.v),
                                          constant<V>(kSlopeShare), P::size(at.p) + P::size(at.v)));
}

template <class N, class V>
GEOACOUSTIC_INLINE Motion<N> operator*(const Motion<N>& m, const V& factor) {
  return {m.p * factor, m.v * factor};
}

template <class V>
struct RealSolution {
  Motion<V> at, by_eigenvalue, by_loss;
  V zeros;
};

// A solution has as many zeros within an element as the one that starts from zero, or one more.
// The phase gives that number to within one, and the sign of that solution settles it.
template <class V>
GEOACOUSTIC_INLINE void cross_counting(const Basis<V>& basis, const Element<Scalar<V>>& element,
                                       bool up, bool rescale, RealSolution<V>& s) {
  using L = Lanes<V>;
  const V zero = constant<V>(0);
  const V one = constant<V>(1);
  const Propagator<V> m = basis.across(element);
  const V vertical = basis.e + V(element.excess);
  const Motion<V> before = s.at;
  s.at = m.value.cross(before, up);
  Motion<V> by_excess = m.slope.cross(before, up);
  if (element.series == nullptr && L::any_negative(vertical)) {
    // Newton's method reaches farther without the growth of cosh, which moves no root.
    const V growth =
        L::if_negative(vertical, (m.slope.a + m.slope.d) / (m.value.a + m.value.d), zero);
    by_excess = {L::fnma(growth, s.at.p, by_excess.p), L::fnma(growth, s.at.v, by_excess.v)};
  }
  s.by_eigenvalue = m.value.cross(s.by_eigenvalue, up, by_excess);
  s.by_loss = m.value.cross(s.by_loss, up, by_excess * V(element.loss));

  const V nearest = L::round(L::sqrt(L::max(vertical, constant<V>(1e-20))) *
                             V(element.phase * std::numbers::inv_pi_v<Scalar<V>>));
  const V odd = L::abs(L::fnma(L::round(nearest * constant<V>(0.5)), constant<V>(2), nearest));
  const auto negative = [&](const V& x)
                            GEOACOUSTIC_INLINE_LAMBDA { return L::if_negative(x, one, zero); };
  const V turned = negative(m.value.b);
  s.zeros = s.zeros + nearest - L::abs(odd - turned) +
            L::abs(L::abs(negative(s.at.p) - negative(before.p)) - turned);
  if (!rescale) return;
  const V shrink = L::scale(one, -octaves_of(s.at, s.by_eigenvalue));
  s = {s.at * shrink, s.by_eigenvalue * shrink, s.by_loss * shrink, s.zeros};
}

// The solutions from the surface and from the half-space meet on top of element `meeting`, where
// the water is slowest. The sum of their phases there is m pi at mode m, and is nearly linear in
// the vertical wavenumber.
template <class V>
GEOACOUSTIC_INLINE void shoot_lossless(const Chain<Scalar<V>>& chain, int meeting,
                                       const Table<Scalar<V>>& trials, int first) {
  using L = Lanes<V>;
  const V zero = constant<V>(0);
  const V one = constant<V>(1);
  const V half = constant<V>(0.5);
  const Basis<V> basis(chain.expansion, L::load(trials.row(kTrial) + first));
  const Element<Scalar<V>>& base = chain.elements[chain.count];
  const V decay_squared = L::max(V(-base.excess) - basis.e, constant<V>(kLeastDecaySquared));
  const V floor = L::rsqrt(decay_squared) * V(base.lightness);
  RealSolution<V> down{{zero, one}, {zero, zero}, {zero, zero}, zero};
  RealSolution<V> up{
      {one, decay_squared * floor}, {zero, -half * floor}, {zero, floor * V(-base.loss / 2)}, zero};
  for (int i = 0; i < meeting; ++i) {
    cross_counting(basis, chain.elements[i], false, (meeting - i) % 3 == 1, down);
  }
  for (int i = chain.count - 1; i >= meeting; --i) {
    cross_counting(basis, chain.elements[i], true, (i - meeting) % 3 == 0, up);
  }
  const auto joined = [](const Motion<V>& a, const Motion<V>& b)
                          GEOACOUSTIC_INLINE_LAMBDA { return L::fma(a.p, b.v, a.v * b.p); };
  const V mismatch = joined(up.at, down.at);
  const V inverse = one / (joined(up.by_eigenvalue, down.at) + joined(up.at, down.by_eigenvalue));
  const V damping = (joined(up.by_loss, down.at) + joined(up.at, down.by_loss)) * inverse;

  const V vertical = basis.e + V(chain.elements[meeting - 1].excess);
  const V squared = L::abs(vertical) + constant<V>(kLeastVertical);
  const V over = L::rsqrt(squared);
  const V root = squared * over;
  const V stretch = L::if_negative(vertical, zero, half * over);
  const auto turning = [&](const RealSolution<V>& s) GEOACOUSTIC_INLINE_LAMBDA {
    return L::fma(stretch * s.at.p, s.at.v, root * wronskian(s.at, s.by_eigenvalue)) /
           L::fma(squared * s.at.p, s.at.p, s.at.v * s.at.v);
  };
  const V sign = L::if_negative(up.at.p, -one, one) * L::if_negative(down.at.p, -one, one);
  const V turns = rough_arctangent(root * mismatch,
                                   L::fnma(squared * up.at.p, down.at.p, up.at.v * down.at.v)) *
                  constant<V>(std::numbers::inv_pi);
  L::store(trials.row(kModesBelow) + first,
           up.zeros + down.zeros + L::if_negative(sign * mismatch, one, zero));
  L::store(trials.row(kTurns) + first, L::if_negative(turns, one + turns, turns));
  L::store(trials.row(kPhaseSlope) + first,
           (turning(up) + turning(down)) * constant<V>(std::numbers::inv_pi));
  L::store(trials.row(kNewtonStep) + first, -mismatch * inverse);
  L::store(trials.row(kFirstDamping) + first, damping);
}

// The true solution is this one times 2^level.
template <class V>
struct Solution {
  Motion<Pair<V>> at, by_eigenvalue;
  V level;

  GEOACOUSTIC_INLINE void cross(const Propagator<Pair<V>>& m, bool up, bool rescale) {
    by_eigenvalue = m.value.cross(by_eigenvalue, up, m.slope.cross(at, up));
    at = m.value.cross(at, up);
    level = level + m.octaves;
    if (!rescale) return;
    const V octaves = octaves_of(at, by_eigenvalue);
    const V shrink = Lanes<V>::scale(constant<V>(1), -octaves);
    *this = {at * shrink, by_eigenvalue * shrink, level + octaves};
  }
};

template <class V>
GEOACOUSTIC_INLINE Solution<V> in_half_space(const Chain<Scalar<V>>& chain, const Pair<V>& decay) {
  using N = Pair<V>;
  const Scalar<V> lightness = chain.elements[chain.count].lightness;
  return {{number<N>(1), decay * V(lightness)},
          {number<N>(0), number<N>(-lightness / 2) / decay},
          constant<V>(0)};
}

template <class V>
GEOACOUSTIC_INLINE Pair<V> load_rows(const Table<Scalar<V>>& table, int row, int first) {
  return load_pair<V>(table.row(row) + first, table.stride);
}

// Moves a root by about -step in e. It is a straight step in the decay rate, which stays smooth
// through cut-off. Both are kept, since either would lose digits if it came from the other.
template <class V>
GEOACOUSTIC_INLINE void move_root(const Pair<V>& step, Pair<V>& e, Pair<V>& decay) {
  using L = Lanes<V>;
  constexpr double kLongestShift = 0.1;  // the decay rate is at most about one
  Pair<V> shift = step / decay * constant<V>(0.5);
  shift = shift * L::min(constant<V>(1),
                         constant<V>(kLongestShift) / (magnitude(shift) + constant<V>(1e-20)));
  e = e - shift * (decay + decay + shift);
  decay = decay + shift;
}

// The modes of a layer beyond `edge` are not followed, but must repel too, or the rest would drive
// a stray root out through cut-off. Their density is phase / (2 pi sqrt(n + e)), so their sum of
// 1 / (e - root) is Carlson's integral RC, taken here to 1% by one step of its duplication.
template <class V>
GEOACOUSTIC_INLINE V continuum_repulsion(Scalar<V> phase, Scalar<V> excess, Scalar<V> edge,
                                         const Pair<V>& e) {
  using L = Lanes<V>;
  const Scalar<V> start = edge > -excess ? edge : -excess;
  const V distance = L::sqrt(L::abs(V(start) - e.re) + L::abs(e.im) + constant<V>(1e-9));
  const V sum = distance + L::sqrt(V(start + excess) + constant<V>(1e-12));
  return V(-6 * std::numbers::inv_pi_v<Scalar<V>> * phase) *
         L::rough_reciprocal(sum + L::sqrt(constant<V>(8) * distance * sum));
}

// One step of Aberth's method on the pressure at the surface. It is Newton's, but each root is
// repelled by its neighbours, so that no two fall on one even where loss unmixes them.
template <class V>
GEOACOUSTIC_INLINE void aberth_step(const Chain<Scalar<V>>& chain, const Table<Scalar<V>>& roots,
                                    const Neighbours<Scalar<V>>& others, int first) {
  using L = Lanes<V>;
  using N = Pair<V>;
  N e = load_rows<V>(roots, kRootRe, first);
  N decay = load_rows<V>(roots, kDecayRe, first);
  const Basis<N> basis(chain.expansion, e);
  Solution<V> s = in_half_space(chain, decay);
  for (int i = chain.count - 1; i >= 0; --i) {
    s.cross(basis.across(chain.elements[i]), true, i % 2 == 0);
  }
  N repulsion{continuum_repulsion(others.water_phase, others.water_excess, others.edge, e),
              constant<V>(0)};
  for (int i = chain.floor; i < chain.count; ++i) {
    const Element<Scalar<V>>& sublayer = chain.elements[i];
    repulsion.re =
        repulsion.re + continuum_repulsion(sublayer.phase, sublayer.excess, others.edge, e);
  }
  V closeness = constant<V>(1);
  for (int j = 0; j < others.count; ++j) {
    if (others.clusters != nullptr && j % kClusterSize == 0 && j + kClusterSize <= others.count) {
      const Cluster<Scalar<V>>& cluster = others.clusters[j / kClusterSize];
      const N gap = e - number<N>(cluster.re, cluster.im);
      if (!L::any_negative(norm(gap) - V(cluster.reach_squared))) {
        repulsion = repulsion + number<N>(kClusterSize) / gap;
        j += kClusterSize - 1;
        continue;
      }
    }
    const N gap = e - number<N>(others.re[j], others.im[j]);
    const V squared = norm(gap);
    const V inverse = L::if_negative(-squared, L::rough_reciprocal(squared), constant<V>(0));
    repulsion = {L::fma(gap.re, inverse, repulsion.re), L::fnma(gap.im, inverse, repulsion.im)};
    closeness = L::max(closeness, inverse);
  }
  const N step = s.at.p / (s.by_eigenvalue.p - s.at.p * repulsion);
  const N before = e;
  move_root(step, e, decay);
  store_pair(roots.row(kRootRe) + first, roots.stride, e);
  store_pair(roots.row(kDecayRe) + first, roots.stride, decay);
  L::store(roots.row(kLastStep) + first, L::max(magnitude(step), magnitude(e - before)));
  L::store(roots.row(kGap) + first, L::rsqrt(closeness));
}

}  // namespace geoacoustic::kernel
