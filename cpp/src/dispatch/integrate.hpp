// The product of a rule's weights with values at its nodes, for reflection and for the fast field.
#pragma once

#include "dispatch/unit.hpp"
#include "reflection/kernel.hpp"

namespace geoacoustic::GEOACOUSTIC_UNIT {

// Two rows at once need 32 registers.
#if defined(__AVX512F__) || defined(__aarch64__)
constexpr int kRows = 2;
#else
constexpr int kRows = 1;
#endif

// `count` rows from `row` on, whose values at the nodes lie `apart`.
template <class T, int Rows = kRows>
void integrate(const kernel::GroupView<T>& group, int f, int row, int count, std::ptrdiff_t apart,
               const T* at_nodes, T* at_receivers) {
  using V = Number<T>;
  constexpr int kLanes = kernel::Lanes<V>::kCount;
  if (group.weights == nullptr) return;
  for (; count >= Rows;
       count -= Rows, at_nodes += Rows * apart, at_receivers += group.receiver_stride * 2 * Rows) {
    int receiver = 0;
    for (; receiver + kLanes < group.receivers; receiver += 2 * kLanes) {
      kernel::sum_nodes<V, 2, Rows>(group, f, row, receiver, at_nodes, at_receivers, apart);
    }
    if (receiver < group.receivers) {
      kernel::sum_nodes<V, 1, Rows>(group, f, row, receiver, at_nodes, at_receivers, apart);
    }
  }
  if constexpr (Rows > 1) integrate<T, 1>(group, f, row, count, apart, at_nodes, at_receivers);
}

}  // namespace geoacoustic::GEOACOUSTIC_UNIT
