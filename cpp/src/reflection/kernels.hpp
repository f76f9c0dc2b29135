// The reflection kernels of the instruction set in use.
#pragma once

#include "numerics/precision.hpp"
#include "reflection/elastic_derivatives.hpp"
#include "reflection/panel_kernel.hpp"
#include "reflection/plane_wave.hpp"

namespace geoacoustic {

template <class T>
struct TypedReflectionKernels {
  using Group = kernel::GroupView<T>;
  void (*reflect)(const Group& group, const kernel::Stack<T>& stack, T* at_nodes);
  void (*reflect_elastic)(const Group& group, const kernel::ElasticLayer<T>* layers, int count,
                          T* at_nodes);
  void (*differentiate)(const Group& group, const kernel::BandLayer<T>* fluids, int count,
                        const kernel::Changes<T>& changes, T* at_nodes);
  void (*differentiate_elastic)(const Group& group, const kernel::ElasticLayer<T>* layers,
                                int count, const kernel::Changes<T>& changes, T* at_nodes);
  // `count` rows through the group's first weights. One sets the sums, and one adds to them.
  void (*integrate)(const Group& group, int count, kernel::Products<T> rows);
  void (*accumulate)(const Group& group, int count, kernel::Products<T> rows);
  // Adds the squared magnitude of each of `count` rows of `field` to a row of `power`. Those lie
  // `apart`, which may be zero.
  void (*add_power)(const T* field, int count, std::ptrdiff_t stride, T* power,
                    std::ptrdiff_t apart);
  // The first row of `field` is R, and each of `count` more is a response. Writes half of the
  // response of |R|^2, times `scale`.
  void (*respond)(const T* field, int count, std::ptrdiff_t stride, const T* scale, float* rows,
                  std::ptrdiff_t row_stride);
  T (*roughness)(const T* values, int count, std::ptrdiff_t stride, const T* probes);
};

struct ReflectionKernels : ByPrecision<TypedReflectionKernels> {
  // Each row takes `blocks` of the weights, and the next row's begin `step` further on.
  void (*add_panel)(const kernel::ShortWeights* weights, int blocks, int step, int count,
                    kernel::Products<float> rows);
  void (*far_weights)(const kernel::FarNode& node, const kernel::Receivers& receivers,
                      double* weights);
};

const ReflectionKernels& reflection_kernels();

}  // namespace geoacoustic
