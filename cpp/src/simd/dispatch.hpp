// The table of kernels that each instruction set's unit fills in.
#pragma once

#include "reflection/derivatives.hpp"

namespace geoacoustic {

template <class T>
struct ReflectionKernels {
  void (*reflect)(const kernel::GroupView<T>& group, const kernel::Stack<T>& stack, T* at_nodes,
                  T* at_receivers, T* power);
  void (*differentiate)(const kernel::GroupView<T>& group, const kernel::Stack<T>& stack,
                        const kernel::Changes<T>& changes, T* at_nodes, T* at_receivers,
                        const T* scale, float* rows, std::ptrdiff_t row_stride);
};

struct Kernels {
  const char* name;
  ReflectionKernels<float> in_float;
  ReflectionKernels<double> in_double;
  // For `count` aligned rows of J^T and then the residuals r, adds J^T J (lower) and J^T r.
  void (*add_normal_equations)(const float* rows, int count, std::ptrdiff_t length, double* matrix,
                               double* gradient);
  // Cholesky's U in place of the upper triangle of `count` aligned rows, each `length` long.
  // Columns beyond `count` end multiplied by the inverse of U's transpose.
  void (*factorise)(double* rows, int count, std::ptrdiff_t length);
};

// Constants, not functions: no code of a unit may run before the processor has been checked.
extern const Kernels baseline_kernels;
extern const Kernels avx2_kernels;
extern const Kernels avx512_kernels;

const Kernels& active_kernels();

}  // namespace geoacoustic
