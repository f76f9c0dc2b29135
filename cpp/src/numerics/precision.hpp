// A table of kernels in each of the two precisions.
#pragma once

#include <type_traits>

namespace geoacoustic {

template <template <class> class Table>
struct ByPrecision {
  Table<float> in_float;
  Table<double> in_double;

  template <class T>
  [[nodiscard]] const Table<T>& in() const {
    if constexpr (std::is_same_v<T, float>) {
      return in_float;
    } else {
      return in_double;
    }
  }
};

}  // namespace geoacoustic
