// The reflection kernels of the instruction set in use.
#pragma once

#include "numerics/precision.hpp"
#include "reflection/derivatives.hpp"
#include "reflection/elastic.hpp"

namespace geoacoustic {

template <class T>
struct TypedReflectionKernels {
  void (*reflect)(const kernel::GroupView<T>& group, const kernel::Stack<T>& stack, T* at_nodes);
  void (*reflect_elastic)(const kernel::GroupView<T>& group, const kernel::ElasticLayer<T>* layers,
                          int count, T* at_nodes);
  // `at_nodes` and `power` are by seabed. `at_receivers` ends with the last one's field.
  void (*add_powers)(const kernel::GroupView<T>& group, int frequencies, int seabeds,
                     const T* at_nodes, T* at_receivers, T* power);
  void (*differentiate)(const kernel::GroupView<T>& group, const kernel::Stack<T>& stack,
                        const kernel::Changes<T>& changes, T* at_nodes, T* at_receivers,
                        const T* scale, float* rows, std::ptrdiff_t row_stride);
};
using ReflectionKernels = ByPrecision<TypedReflectionKernels>;

const ReflectionKernels& reflection_kernels();

}  // namespace geoacoustic
