#include "dispatch/integrate.hpp"
#include "reflection/kernels.hpp"

namespace geoacoustic::GEOACOUSTIC_UNIT {
namespace {

template <class T>
constexpr int kLanesOf = kernel::Lanes<Number<T>>::kCount;

template <class T, bool Dispersive, bool Solids>
GEOACOUSTIC_OUT_OF_LINE void reflect_stack(const kernel::GroupView<T>& group,
                                           const kernel::Stack<T>& stack, T* at_nodes) {
  for (int node = 0; node < group.nodes; node += kLanesOf<T>) {
    kernel::plane_wave<Number<T>, Dispersive, Solids>(group, stack, node, at_nodes);
  }
}

template <class T>
void reflect(const kernel::GroupView<T>& group, const kernel::Stack<T>& stack, T* at_nodes) {
  if (stack.solid_count > 0) {
    reflect_stack<T, false, true>(group, stack, at_nodes);
  } else if (stack.dispersive && stack.band.frequencies > 1) {
    reflect_stack<T, true, false>(group, stack, at_nodes);
  } else {
    reflect_stack<T, false, false>(group, stack, at_nodes);
  }
}

template <class T>
void reflect_elastic(const kernel::GroupView<T>& group, const kernel::ElasticLayer<T>* layers,
                     int count, T* at_nodes) {
  for (int node = 0; node < group.nodes; node += kLanesOf<T>) {
    kernel::elastic_plane_wave<Number<T>>(group, layers, count, node, at_nodes);
  }
}

template <class T>
void differentiate(const kernel::GroupView<T>& group, const kernel::BandLayer<T>* fluids, int count,
                   const kernel::Changes<T>& changes, T* at_nodes) {
  for (int node = 0; node < group.nodes; node += kLanesOf<T>) {
    kernel::plane_wave_derivatives<Number<T>>(group, fluids, count, changes, node, at_nodes);
  }
}

template <class T>
void differentiate_elastic(const kernel::GroupView<T>& group, const kernel::ElasticLayer<T>* layers,
                           int count, const kernel::Changes<T>& changes, T* at_nodes) {
  for (int node = 0; node < group.nodes; node += kLanesOf<T>) {
    kernel::elastic_derivatives<Number<T>>(group, layers, count, changes, node, at_nodes);
  }
}

template <class T>
void add_power(const T* field, int count, std::ptrdiff_t stride, T* power, std::ptrdiff_t apart) {
  using L = kernel::Lanes<Number<T>>;
  for (int row = 0; row < count; ++row, field += 2 * stride, power += apart) {
    for (std::ptrdiff_t i = 0; i < stride; i += L::kCount) {
      L::store(power + i,
               L::load(power + i) + norm(kernel::load_pair<Number<T>>(field + i, stride)));
    }
  }
}

template <class T>
void respond(const T* field, int count, std::ptrdiff_t stride, const T* scale, float* rows,
             std::ptrdiff_t row_stride) {
  for (int row = 0; row < count; ++row) {
    const T* response = field + stride * 2 * (row + 1);
    float* __restrict to = rows + row_stride * row;
    for (std::ptrdiff_t i = 0; i < stride; ++i) {
      to[i] = static_cast<float>(
          scale[i] * (field[i] * response[i] + field[stride + i] * response[stride + i]));
    }
  }
}

template <class T>
T roughness(const T* values, int count, std::ptrdiff_t stride, const T* probes) {
  return kernel::roughness<Number<T>>(values, count, stride, probes);
}

void add_panel(const kernel::ShortWeights* weights, int blocks, int step, int count,
               kernel::Products<float> rows) {
  for (; count > 0;
       --count, weights += step, rows.values += rows.apart, rows.sums += 2 * rows.stride) {
    for (std::ptrdiff_t block = 0; block < blocks; ++block) {
      for (int receiver = 0; receiver < kernel::kPanelSize; receiver += kLanesOf<float>) {
        kernel::add_panel<Number<float>>(weights[block], receiver, rows.values,
                                         rows.sums + block * kernel::kPanelSize, rows.stride);
      }
    }
  }
}

void far_weights(const kernel::FarNode& node, const kernel::Receivers& receivers, double* weights) {
  for (int receiver = 0; receiver < receivers.stride; receiver += kLanesOf<double>) {
    kernel::far_weights<Number<double>>(node, receivers, receiver, weights);
  }
}

template <class T>
constexpr TypedReflectionKernels<T> kReflection{.reflect = reflect<T>,
                                                .reflect_elastic = reflect_elastic<T>,
                                                .differentiate = differentiate<T>,
                                                .differentiate_elastic = differentiate_elastic<T>,
                                                .integrate = integrate<false, T>,
                                                .accumulate = integrate<true, T>,
                                                .add_power = add_power<T>,
                                                .respond = respond<T>,
                                                .roughness = roughness<T>};

}  // namespace

extern constinit const ReflectionKernels reflection{
    {.in_float = kReflection<float>, .in_double = kReflection<double>}, add_panel, far_weights};

}  // namespace geoacoustic::GEOACOUSTIC_UNIT
