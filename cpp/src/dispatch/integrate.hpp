// The product of a rule's weights with values at its nodes, for reflection and for the fast field.
#pragma once

#include "dispatch/unit.hpp"
#include "reflection/kernel.hpp"

namespace geoacoustic::GEOACOUSTIC_UNIT {

// Three products need a third more registers than four, so they win only where there are 32.
#if defined(__AVX512F__) || defined(__aarch64__)
constexpr bool kThreeProducts = true;
#else
constexpr bool kThreeProducts = false;
#endif

// Many sums at once keep the multipliers busy, whether of rows or of receivers.
template <bool Add, int Vectors, int Count, class T>
GEOACOUSTIC_INLINE void integrate_from(const kernel::GroupView<T>& group, int receiver,
                                       const kernel::Products<T>& rows) {
  constexpr int kLanes = kernel::Lanes<Number<T>>::kCount;
  for (; receiver + (Vectors - 1) * kLanes < group.receivers; receiver += Vectors * kLanes) {
    kernel::sum_nodes<Number<T>, Vectors, Count, Add, kThreeProducts>(group, receiver, rows);
  }
  if constexpr (Vectors > 1) integrate_from<Add, Vectors / 2, Count>(group, receiver, rows);
}

// Of `count` rows, with the first weights of `group`.
template <bool Add = false, class T, int Count = 4>
void integrate(const kernel::GroupView<T>& group, int count, kernel::Products<T> rows) {
  for (; count >= Count;
       count -= Count, rows.values += Count * rows.apart, rows.sums += rows.stride * 2 * Count) {
    integrate_from<Add, Count == 1 ? 4 : 2, Count>(group, 0, rows);
  }
  if constexpr (Count > 1) integrate<Add, T, 1>(group, count, rows);
}

}  // namespace geoacoustic::GEOACOUSTIC_UNIT
