// A quadrature rule as the kernels take it, for any number type of numerics/arithmetic.hpp.
// Slownesses are in units of the water's, so a node is the sine of a grazing angle.
#pragma once

#include <cstddef>

#include "numerics/arithmetic.hpp"

namespace geoacoustic::kernel {

// Arrays of complex values are rows of `stride`: the real parts, then the imaginary ones.
template <class T>
struct GroupView {
  int nodes, receivers;
  std::ptrdiff_t node_stride, receiver_stride;
  const T* vertical;  // the water's vertical slowness at each node
  const T* weights;   // by frequency, node and receiver; null if the nodes are the receivers
};

template <class V>
GEOACOUSTIC_INLINE Pair<V> load_pair(const Scalar<V>* from, std::ptrdiff_t stride) {
  return {Lanes<V>::load(from), Lanes<V>::load(from + stride)};
}

template <class V>
GEOACOUSTIC_INLINE void store_pair(Scalar<V>* to, std::ptrdiff_t stride, const Pair<V>& value) {
  Lanes<V>::store(to, value.re);
  Lanes<V>::store(to + stride, value.im);
}

// Where a product with the weights takes its rows of values, and where it puts the results.
template <class T>
struct Products {
  const T* values;
  std::ptrdiff_t apart;  // from one row of values to the next
  T* sums;
  std::ptrdiff_t stride;  // from the sums' real parts to their imaginary ones, and on to the next
};

// The Sommerfeld integral for `Vectors` vectors of receivers: a fixed matrix times R at the nodes.
// `Count` rows share each load of the weights. With `ThreeProducts`, the sum of (a + b)(c + d)
// stands in for those of a d and b c. The order of each sum depends on nothing else.
template <class V, int Vectors, int Count, bool Add, bool ThreeProducts = false>
GEOACOUSTIC_INLINE void sum_nodes(const GroupView<Scalar<V>>& group, int receiver,
                                  const Products<Scalar<V>>& rows) {
  using L = Lanes<V>;
  const std::ptrdiff_t stride = group.receiver_stride;
  const Scalar<V>* weights = group.weights + receiver;
  Pair<V> sums[Vectors * Count];
  V crossed[Vectors * Count];
  GEOACOUSTIC_UNROLL
  for (int i = 0; i < Vectors * Count; ++i) sums[i].re = sums[i].im = crossed[i] = constant<V>(0);
  for (int node = 0; node < group.nodes; ++node, weights += 2 * stride) {
    GEOACOUSTIC_UNROLL
    for (int i = 0; i < Vectors * Count; ++i) {
      const Pair<V> w = load_pair<V>(weights + i % Vectors * L::kCount, stride);
      const Scalar<V>* from = rows.values + i / Vectors * rows.apart + node;
      const Pair<V> value{V(from[0]), V(from[group.node_stride])};
      if constexpr (ThreeProducts) {
        sums[i] = {L::fma(w.re, value.re, sums[i].re), L::fma(w.im, value.im, sums[i].im)};
        crossed[i] = L::fma(w.re + w.im, value.re + value.im, crossed[i]);
      } else {
        sums[i] = multiply_add(w, value, sums[i]);
      }
    }
  }
  GEOACOUSTIC_UNROLL
  for (int i = 0; i < Vectors * Count; ++i) {
    Scalar<V>* to =
        rows.sums + rows.stride * 2 * (i / Vectors) + receiver + i % Vectors * L::kCount;
    Pair<V> sum = sums[i];
    if constexpr (ThreeProducts) sum = {sum.re - sum.im, crossed[i] - (sum.re + sum.im)};
    store_pair<V>(to, rows.stride, Add ? sum + load_pair<V>(to, rows.stride) : sum);
  }
}

}  // namespace geoacoustic::kernel
