// Dense linear algebra, in the processor's widest vectors.
#pragma once

#include <cstddef>

namespace geoacoustic {

struct FloatRows {
  const float* values;
  int count;
  std::ptrdiff_t stride;
};

struct AlgebraKernels {
  // For `count` aligned rows of J^T and then the residuals r, adds J^T J (lower) and J^T r.
  void (*add_normal_equations)(const float* rows, int count, std::ptrdiff_t length, double* matrix,
                               double* gradient);
  // Cholesky's U in place of the upper triangle of `count` aligned rows, each `length` long.
  // Columns beyond `count` end multiplied by the inverse of U's transpose.
  void (*factorise)(double* rows, int count, std::ptrdiff_t length);
  // Each row times a matrix of `depth` aligned rows, each `length` long, into aligned rows.
  void (*multiply)(const FloatRows& rows, const float* matrix, int depth, std::ptrdiff_t length,
                   float* products, std::ptrdiff_t stride);
};

const AlgebraKernels& algebra_kernels();

}  // namespace geoacoustic
