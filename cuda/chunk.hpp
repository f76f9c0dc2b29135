// What a kernel is given: its seabeds, its scratch space, and the means to build its plan.
#pragma once

#include <algorithm>
#include <cstdint>

#include "runtime.hpp"

namespace geoacoustic::device::GEOACOUSTIC_BACKEND {

// One launch's seabeds, a block to each.
struct Chunk {
  const Medium* media;
  const std::int64_t* offsets;
  const double* unknowns;
  int width;  // of a row of unknowns
  double* values;
  std::byte* scratch;
  std::size_t scratch_bytes;  // of each block
  // For linearising. A curvature is the lower triangle by rows, and then the gradient.
  struct Fit {
    std::size_t first_variation, first_value;
    int count;
    double size;
  };
  const Fit* fits;
  const Variation* variations;
  float* curvatures;

  [[nodiscard]] GEOACOUSTIC_INLINE const Medium* seabed(int i) const { return media + offsets[i]; }
  [[nodiscard]] GEOACOUSTIC_INLINE int count(int i) const {
    return static_cast<int>(offsets[i + 1] - offsets[i]);
  }
  [[nodiscard]] GEOACOUSTIC_INLINE const double* shares(int i) const {
    return unknowns + std::ptrdiff_t{i} * width;
  }
};

// An array in each block's own part of global memory.
template <class T>
struct Scratch {
  std::size_t offset;

  [[nodiscard]] GEOACOUSTIC_INLINE T* in(const Chunk& chunk, const Block& block) const {
    return reinterpret_cast<T*>(chunk.scratch + chunk.scratch_bytes * block.index() + offset);
  }
};

// What a kernel's plan is built with.
struct Builder {
  int device = 0;
  Store store;
  std::size_t scratch_bytes = 0;
  std::size_t linearising_bytes = 0;  // the last of those, which a plain evaluation leaves out

  template <class T>
  Scratch<T> scratch(std::size_t count) {
    const Scratch<T> made{scratch_bytes};
    scratch_bytes += (count * sizeof(T) + 7) / 8 * 8;
    return made;
  }

  // For each tile of nodes: `rows` rows of real parts and imaginary ones. The last node pads it.
  template <class T, class Value>
  const T* tiles(std::size_t nodes, std::size_t rows, Value value) {
    std::vector<T> packed;
    for (std::size_t first = 0; first < nodes; first += kThreads) {
      for (std::size_t row = 0; row < 2 * rows; ++row) {
        for (std::size_t node = first; node < first + kThreads; ++node) {
          const Complex both = value(row / 2, std::min(node, nodes - 1));
          packed.push_back(static_cast<T>(row % 2 == 0 ? both.real() : both.imag()));
        }
      }
    }
    return store.keep(packed);
  }
};

}  // namespace geoacoustic::device::GEOACOUSTIC_BACKEND
