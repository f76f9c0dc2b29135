// The part of unit.cpp that drives the kernels of lossy modes and of their sum.
#pragma once

#include "field/modes.hpp"
#include "modes/shapes.hpp"
#include "simd/batch.hpp"
#include "simd/dispatch.hpp"

namespace geoacoustic::kernel {

// Each lane's own number, counted from `first`.
template <class V>
GEOACOUSTIC_INLINE V lane_numbers(int first) {
  alignas(V) Scalar<V> numbers[Lanes<V>::kCount];
  for (Scalar<V>& number : numbers) number = static_cast<Scalar<V>>(first++);
  return Lanes<V>::load(numbers);
}

// `V` belongs to one instruction set, and so keeps each unit's copy of these apart.
template <class V, class T = Scalar<V>>
struct ModeDrivers {
  using L = Lanes<V>;

  static void shoot(const Chain<T>& chain, int meeting, const Table<T>& trials) {
    for (int at = 0; at < trials.count; at += L::kCount) {
      shoot_lossless<V>(chain, meeting, trials, at);
    }
  }

  static void refine(const Chain<T>& chain, const Table<T>& roots, const Neighbours<T>& others) {
    for (int at = 0; at < roots.count; at += L::kCount) aberth_step<V>(chain, roots, others, at);
  }

  template <bool Slopes>
  static void sum(const ModeSumView<T>& view, T* sums) {
    Arena<V> arena{view.scratch};
    const int count = view.receiver_count * (Slopes ? kSumRows : 1);
    auto* lanes = arena.template take<Pair<V>>(count);
    for (int i = 0; i < count; ++i) lanes[i] = {V(0), V(0)};
    for (int at = 0; at < view.roots.count; at += L::kCount) {
      add_modes<Slopes, V>(view, at, lane_numbers<V>(at - view.roots.count), arena, lanes);
    }
    for (int i = 0; i < count; ++i) {
      *sums++ = L::sum(lanes[i].re);
      *sums++ = L::sum(lanes[i].im);
    }
  }

  static void perturb(const ModeSumView<T>& view, const Perturbations<T>& wanted) {
    for (int at = 0; at < view.roots.count; at += L::kCount) {
      const int left = view.roots.count - at;
      perturb_modes<V>(view, wanted, at, left < L::kCount ? left : L::kCount);
    }
  }

  static constexpr ModeKernels<T> kTable{.lanes = L::kCount,
                                         .shoot = shoot,
                                         .refine = refine,
                                         .sum = sum<false>,
                                         .sum_with_slopes = sum<true>,
                                         .perturb = perturb};
};

template <class V>
void describe_modes(const ModeDetails<double>& view) {
  constexpr int kLanes = Lanes<V>::kCount;
  for (int at = 0; at < view.roots.count; at += kLanes) {
    find_drifts<V>(view, at);
    const int left = view.roots.count - at;
    if (view.depth_count > 0) find_shapes<V>(view, at, left < kLanes ? left : kLanes);
  }
}

template <class V>
double project_replica(const double* vectors, int count, std::ptrdiff_t stride,
                       const double* replica, double* image) {
  using L = Lanes<V>;
  double power = 0;
  for (int row = 0; row < count; ++row, vectors += 2 * stride) {
    Pair<V> sum{V(0), V(0)};
    for (std::ptrdiff_t at = 0; at < stride; at += L::kCount) {
      const Pair<V> data = load_pair<V>(vectors + at, stride);
      sum = multiply_add({data.re, -data.im}, load_pair<V>(replica + at, stride), sum);
    }
    const double re = L::sum(sum.re);
    const double im = L::sum(sum.im);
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
    Pair<V> sum{V(0), V(0)};
    for (std::ptrdiff_t at = 0; at < stride; at += L::kCount) {
      const Pair<V> unit = load_pair<V>(replica + at, stride);
      sum = multiply_add({unit.re, -unit.im}, load_pair<V>(row + at, stride), sum);
    }
    const float re = L::sum(sum.re);
    const float im = L::sum(sum.im);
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
