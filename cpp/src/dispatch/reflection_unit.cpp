#include "dispatch/integrate.hpp"
#include "reflection/kernels.hpp"

namespace geoacoustic::GEOACOUSTIC_UNIT {
namespace {

template <class T, int Frequencies>
void reflect_nodes(const kernel::GroupView<T>& group, const kernel::Stack<T>& stack, T* at_nodes) {
  using V = Number<T>;
  if constexpr (Frequencies > 1) {
    if (stack.frequencies < Frequencies) {
      reflect_nodes<T, Frequencies - 1>(group, stack, at_nodes);
      return;
    }
  }
  for (int node = 0; node < group.nodes; node += kernel::Lanes<V>::kCount) {
    if (Frequencies > 1 && stack.dispersive) {
      kernel::plane_wave<V, Frequencies, (Frequencies > 1)>(group, stack, node, at_nodes);
    } else {
      kernel::plane_wave<V, Frequencies, false>(group, stack, node, at_nodes);
    }
  }
}

// The seabeds take turns at each frequency's weights, while those are in the nearest cache.
// `at_receivers` has a row for each frequency, and one to spare.
template <class T>
void add_powers(const kernel::GroupView<T>& group, int frequencies, int seabeds, const T* at_nodes,
                T* at_receivers, T* power) {
  using V = Number<T>;
  const std::ptrdiff_t apart = group.node_stride * 2 * frequencies;
  for (int f = 0; f < frequencies; ++f) {
    for (int first = 0; first < seabeds; first += kRows) {
      const int count = seabeds - first < kRows ? seabeds - first : kRows;
      integrate(group, f, f, count, apart, at_nodes + first * apart, at_receivers);
      for (std::ptrdiff_t i = 0; i < count; ++i) {
        const T* field = group.weights == nullptr ? at_nodes + (first + i) * apart
                                                  : at_receivers + 2 * i * group.receiver_stride;
        for (int receiver = 0; receiver < group.receivers; receiver += kernel::Lanes<V>::kCount) {
          kernel::add_power<V>(group, f, receiver, field,
                               power + (first + i) * group.receiver_stride);
        }
      }
    }
  }
}

template <class T>
void reflect_elastic(const kernel::GroupView<T>& group, const kernel::ElasticLayer<T>* layers,
                     int count, T* at_nodes) {
  for (int node = 0; node < group.nodes; node += kernel::Lanes<Number<T>>::kCount) {
    kernel::elastic_plane_wave<Number<T>>(group, layers, count, node, at_nodes);
  }
}

template <class T>
void differentiate(const kernel::GroupView<T>& group, const kernel::Stack<T>& stack,
                   const kernel::Changes<T>& changes, T* at_nodes, T* at_receivers, const T* scale,
                   float* rows, std::ptrdiff_t row_stride) {
  using V = Number<T>;
  for (int node = 0; node < group.nodes; node += kernel::Lanes<V>::kCount) {
    kernel::plane_wave_derivatives<V>(group, stack, changes, node, at_nodes);
  }
  integrate(group, 0, 0, changes.rows + 1, 2 * group.node_stride, at_nodes, at_receivers);
  const T* field = group.weights == nullptr ? at_nodes : at_receivers;
  const std::ptrdiff_t stride = group.receiver_stride;
  for (int row = 0; row < changes.rows; ++row) {
    const T* response = field + stride * 2 * (row + 1);
    float* __restrict to = rows + row_stride * row;
    for (std::ptrdiff_t i = 0; i < stride; ++i) {
      to[i] = static_cast<float>(
          scale[i] * (field[i] * response[i] + field[stride + i] * response[stride + i]));
    }
  }
}

template <class T>
constexpr TypedReflectionKernels<T> kReflection{.reflect = reflect_nodes<T, kernel::kMaxGroup>,
                                                .reflect_elastic = reflect_elastic<T>,
                                                .add_powers = add_powers<T>,
                                                .differentiate = differentiate<T>};

}  // namespace

extern constinit const ReflectionKernels reflection{.in_float = kReflection<float>,
                                                    .in_double = kReflection<double>};

}  // namespace geoacoustic::GEOACOUSTIC_UNIT
