// A replica against the measured vectors, for any number type of numerics/arithmetic.hpp.
#pragma once

#include "field/mode_views.hpp"

namespace geoacoustic::kernel {

// The sum of conj(a) b, over a real and an imaginary row of each.
template <class V, class T = Scalar<V>>
GEOACOUSTIC_INLINE Pair<T> inner_product(const T* a, const T* b, std::ptrdiff_t stride) {
  Pair<V> sum{V(0), V(0)};
  for (std::ptrdiff_t at = 0; at < stride; at += Lanes<V>::kCount) {
    const Pair<V> first = load_pair<V>(a + at, stride);
    sum = multiply_add({first.re, -first.im}, load_pair<V>(b + at, stride), sum);
  }
  return {Lanes<V>::sum(sum.re), Lanes<V>::sum(sum.im)};
}

template <class V>
double project_replica(const double* vectors, int count, std::ptrdiff_t stride,
                       const double* replica, double* image) {
  using L = Lanes<V>;
  double power = 0;
  for (int row = 0; row < count; ++row, vectors += 2 * stride) {
    const auto [re, im] = inner_product<V>(vectors, replica, stride);
    power += re * re + im * im;
    for (std::ptrdiff_t at = 0; image != nullptr && at < stride; at += L::kCount) {
      store_pair(image + at, stride,
                 multiply_add(load_pair<V>(vectors + at, stride), {V(re), V(im)},
                              load_pair<V>(image + at, stride)));
    }
  }
  return power;
}

template <class V>
void remove_replica(const float* replica, const float* weights, std::ptrdiff_t stride,
                    const Table<float>& rows) {
  using L = Lanes<V>;
  for (int index = 0; index < rows.count; ++index) {
    float* row = rows.row(index);
    const auto [re, im] = inner_product<V>(replica, row, stride);
    // A derivative that failed leaves the proposal to the prior in its direction.
    const bool finite = (re + im) * 0 == 0;
    for (std::ptrdiff_t at = 0; at < stride; at += L::kCount) {
      const Pair<V> normal = multiply_add(load_pair<V>(replica + at, stride), {V(-re), V(-im)},
                                          load_pair<V>(row + at, stride));
      store_pair(row + at, stride, finite ? normal * L::load(weights + at) : Pair<V>{V(0), V(0)});
    }
  }
}

}  // namespace geoacoustic::kernel
