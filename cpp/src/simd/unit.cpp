// Compiled once for each instruction set, with GEOACOUSTIC_UNIT naming its table.
#include "simd/batch.hpp"
#include "simd/dispatch.hpp"

namespace geoacoustic {
namespace {

#if defined(__AVX512F__)
constexpr const char* kName = "avx512";
#elif defined(__AVX2__)
constexpr const char* kName = "avx2";
#elif defined(__aarch64__)
constexpr const char* kName = "neon";
#else
constexpr const char* kName = "baseline";
#endif

#ifdef XSIMD_NO_SUPPORTED_ARCHITECTURE
template <class T>
using Number = T;
#else
template <class T>
using Number = xsimd::batch<T>;
#endif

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

template <class T>
void integrate(const kernel::GroupView<T>& group, int f, int row, const T* at_nodes,
               T* at_receivers) {
  using V = Number<T>;
  constexpr int kLanes = kernel::Lanes<V>::kCount;
  if (group.weights == nullptr) return;
  int receiver = 0;
  for (; receiver + kLanes < group.receivers; receiver += 2 * kLanes) {
    kernel::sum_nodes<V, 2>(group, f, row, receiver, at_nodes, at_receivers);
  }
  if (receiver < group.receivers) {
    kernel::sum_nodes<V, 1>(group, f, row, receiver, at_nodes, at_receivers);
  }
}

template <class T>
void reflect(const kernel::GroupView<T>& group, const kernel::Stack<T>& stack, T* at_nodes,
             T* at_receivers, T* power) {
  using V = Number<T>;
  constexpr int kLanes = kernel::Lanes<V>::kCount;
  reflect_nodes<T, kernel::kMaxGroup>(group, stack, at_nodes);
  const T* field = group.weights == nullptr ? at_nodes : at_receivers;
  for (int f = 0; f < stack.frequencies; ++f) {
    integrate(group, f, f, at_nodes, at_receivers);
    for (int receiver = 0; receiver < group.receivers; receiver += kLanes) {
      kernel::add_power<V>(group, f, receiver, field, power);
    }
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
  for (int row = 0; row <= changes.count; ++row) integrate(group, 0, row, at_nodes, at_receivers);
  const T* field = group.weights == nullptr ? at_nodes : at_receivers;
  const std::ptrdiff_t stride = group.receiver_stride;
  for (int row = 0; row < changes.count; ++row) {
    const T* response = field + stride * 2 * (row + 1);
    float* __restrict to = rows + row_stride * row;
    for (std::ptrdiff_t i = 0; i < stride; ++i) {
      to[i] = static_cast<float>(
          scale[i] * (field[i] * response[i] + field[stride + i] * response[stride + i]));
    }
  }
}

template <class T>
void find_modes(const kernel::Guide<T>& guide, const kernel::ModeLanes<T>& lanes) {
  using L = kernel::Lanes<Number<T>>;
  for (int at = 0; at < lanes.count; at += L::kCount) {
    const auto root = kernel::find_mode(guide, L::load(lanes.k0 + at), L::load(lanes.mode + at),
                                        L::load(lanes.eigenvalue + at));
    L::store(lanes.eigenvalue + at, root.eigenvalue);
    L::store(lanes.slowness + at, root.slowness);
  }
}

template <class T>
void differentiate_modes(const kernel::Guide<T>& guide, int media,
                         const kernel::ModeLanes<T>& lanes, const kernel::ModeChange<T>* changes,
                         int count, float* rows, std::ptrdiff_t row_stride) {
  using V = Number<T>;
  using L = kernel::Lanes<V>;
  kernel::Influence<V> effects[kernel::kMaxModeMedia];
  for (int at = 0; at < lanes.count; at += L::kCount) {
    kernel::slowness_derivatives<V>(
        guide, media, L::load(lanes.k0 + at),
        {.eigenvalue = L::load(lanes.eigenvalue + at), .slowness = L::load(lanes.slowness + at)},
        effects);
    for (int row = 0; row < count; ++row) {
      const kernel::Influence<V>& effect = effects[changes[row].slab];
      alignas(V) T values[L::kCount];
      L::store(values, effect.by_excess * V(changes[row].excess) +
                           effect.by_log_density * V(changes[row].log_density) +
                           effect.by_thickness * V(changes[row].thickness));
      for (int i = 0; i < L::kCount; ++i)
        rows[row_stride * row + at + i] = static_cast<float>(values[i]);
    }
  }
}

template <class T>
constexpr TypedKernels<T> kTyped{.reflect = reflect<T>,
                                 .differentiate = differentiate<T>,
                                 .find_modes = find_modes<T>,
                                 .differentiate_modes = differentiate_modes<T>};

void add_normal_equations(const float* rows, int count, std::ptrdiff_t length, double* matrix,
                          double* gradient) {
  using V = Number<float>;
  using L = kernel::Lanes<V>;
  constexpr int kTogether = 4;  // sums in flight
  for (int i = 0; i <= count; ++i) {
    const int columns = i < count ? i + 1 : count;
    double* to = i < count ? matrix + std::ptrdiff_t{i} * count : gradient;
    for (int j = 0; j < columns; j += kTogether) {
      V sums[kTogether];
      const float* others[kTogether];
      for (int k = 0; k < kTogether; ++k) {
        sums[k] = V(0);
        others[k] = rows + length * (j + k < columns ? j + k : j);
      }
      for (std::ptrdiff_t at = 0; at < length; at += L::kCount) {
        const V here = L::load(rows + length * i + at);
        for (int k = 0; k < kTogether; ++k)
          sums[k] = L::fma(here, L::load(others[k] + at), sums[k]);
      }
      for (int k = 0; k < kTogether && j + k < columns; ++k) to[j + k] += L::sum(sums[k]);
    }
  }
}

void factorise(double* rows, int count, std::ptrdiff_t length) {
  using V = Number<double>;
  using L = kernel::Lanes<V>;
  for (int i = 0; i < count; ++i) {
    double* row = rows + length * i;
    const int first = i / L::kCount * L::kCount;  // what falls left of the diagonal is never read
    for (std::ptrdiff_t at = first; at < length; at += L::kCount) {
      V sum = L::load(row + at);
      for (const double* above = rows; above < row; above += length) {
        sum = L::fnma(V(above[i]), L::load(above + at), sum);
      }
      L::store(row + at, sum);
    }
    const V scale(1 / std::sqrt(row[i]));
    for (std::ptrdiff_t at = first; at < length; at += L::kCount) {
      L::store(row + at, L::load(row + at) * scale);
    }
  }
}

}  // namespace

constinit const Kernels GEOACOUSTIC_UNIT = {.name = kName,
                                            .in_float = kTyped<float>,
                                            .in_double = kTyped<double>,
                                            .add_normal_equations = add_normal_equations,
                                            .factorise = factorise};

}  // namespace geoacoustic
