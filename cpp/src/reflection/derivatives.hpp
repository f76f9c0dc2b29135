// Derivatives of the reflection coefficient, for any number type of numerics/arithmetic.hpp.
#pragma once

#include <cstddef>

#include "reflection/fluids.hpp"

namespace geoacoustic::kernel {

inline constexpr int kMaxDifferentiatedMedia = 128;

// A small change in one medium.
template <class T>
struct Change {
  int medium;
  int row;     // of the response
  bool first;  // of those that add up to it
  T excess_re, excess_im, shear_re, shear_im, log_lightness, turns;

  // The rows follow that of R.
  template <class V>
  GEOACOUSTIC_INLINE void apply(const Pair<V>& response, std::ptrdiff_t stride, T* rows) const {
    T* to = rows + stride * 2 * (row + 1);
    store_pair(to, stride, first ? response : response + load_pair<V>(to, stride));
  }
};

template <class T>
struct Changes {
  const Change<T>* each;  // in the order of their media
  int count;
};

// Writes R, and then its response to each change, as rows of `at_nodes`. With X = R' e at each
// interface, R = (r + X) / (1 + r X), so that
//     dR/dr = (1 - X^2) / (1 + r X)^2,   dR/dX = (1 - r^2) / (1 + r X)^2,
// and dr = (1 - r^2) d(ln Y1 - ln Y2) / 2. One pass up finds each X, and one down chains these.
template <class V, int MostMedia = kMaxDifferentiatedMedia>
GEOACOUSTIC_INLINE void plane_wave_derivatives(const GroupView<Scalar<V>>& group,
                                               const BandLayer<Scalar<V>>* fluids, int count,
                                               const Changes<Scalar<V>>& changes, int node,
                                               Scalar<V>* at_nodes) {
  struct Interface {
    Pair<V> vertical, phase, returned, transmission;
  };
  Interface saved[MostMedia];
  const Pair<V> zero{constant<V>(0), constant<V>(0)};
  const Pair<V> one{constant<V>(1), constant<V>(0)};
  const Pair<V> water = load_pair<V>(group.vertical + node, group.node_stride);
  for (int i = 0; i < count; ++i) {
    saved[i].vertical = wave_in<false>(fluids[i], water * water * constant<V>(0.5)).vertical;
  }
  Pair<V> total = zero;
  for (int i = count - 1; i >= 0; --i) {
    Interface& here = saved[i];
    const Pair<V> below = here.vertical * V(fluids[i].lightness);
    const Pair<V> above = i > 0 ? saved[i - 1].vertical * V(fluids[i - 1].lightness) : water;
    const Pair<V> local = (above - below) / (above + below);
    here.phase = phasor(here.vertical * V(fluids[i].turns));
    here.returned = total * here.phase;
    const Pair<V> inverse = one / multiply_add(local, here.returned, one);
    here.transmission = (one - local * local) * inverse * inverse;
    total = (local + here.returned) * inverse;
  }
  store_pair(at_nodes + node, group.node_stride, total);

  const V half = constant<V>(0.5);
  Pair<V> gain = saved[0].transmission;  // dR(seafloor) / dX
  Pair<V> by_top = gain * (one - saved[0].returned * saved[0].returned) * half;
  for (int i = 0, next = 0; i < count; ++i) {
    const Interface& here = saved[i];
    const Pair<V> by_turns = gain * here.returned * Pair<V>{-here.vertical.im, here.vertical.re} *
                             constant<V>(6.283185307179586);
    Pair<V> by_foot = zero;
    if (i + 1 < count) {
      gain = gain * here.phase * saved[i + 1].transmission;
      by_foot = gain * (one - saved[i + 1].returned * saved[i + 1].returned) * half;
    }
    const Pair<V> by_admittance = by_foot - by_top;
    const Pair<V> by_excess =
        (by_admittance + by_turns * V(fluids[i].turns)) / (here.vertical * here.vertical) * half;
    for (; next < changes.count && changes.each[next].medium == i; ++next) {
      const Change<Scalar<V>>& change = changes.each[next];
      change.apply(
          multiply_add(by_excess, {V(change.excess_re), V(change.excess_im)},
                       by_admittance * V(change.log_lightness) + by_turns * V(change.turns)),
          group.node_stride, at_nodes + node);
    }
    by_top = by_foot;
  }
}

}  // namespace geoacoustic::kernel
