// Compiled once for each instruction set, with GEOACOUSTIC_UNIT naming its table.
#include "simd/batch.hpp"
#include "simd/dispatch.hpp"
#include "simd/mode_unit.hpp"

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
void reflect_elastic(const kernel::GroupView<T>& group, const kernel::Bed<T>* beds, int count,
                     T* at_nodes) {
  for (int node = 0; node < group.nodes; node += kernel::Lanes<Number<T>>::kCount) {
    kernel::elastic_plane_wave<Number<T>>(group, beds, count, node, at_nodes);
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
  integrate(group, 0, 0, changes.count + 1, 2 * group.node_stride, at_nodes, at_receivers);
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
    const auto root =
        kernel::find_mode<Number<T>>(guide, {L::load(lanes.k0 + at), L::load(lanes.tone + at)},
                                     L::load(lanes.mode + at), L::load(lanes.eigenvalue + at));
    L::store(lanes.eigenvalue + at, root.eigenvalue);
    L::store(lanes.slowness + at, root.slowness);
    L::store(lanes.margin + at, root.margin);
  }
}

template <class T>
void differentiate_modes(const kernel::Guide<T>& guide, int media,
                         const kernel::ModeLanes<T>& lanes, const kernel::ModeChanges<T>& changes) {
  using V = Number<T>;
  using L = kernel::Lanes<V>;
  auto* effects = reinterpret_cast<kernel::Influence<V>*>(changes.scratch);
  for (int at = 0; at < lanes.count; at += L::kCount) {
    kernel::slowness_derivatives<V>(
        guide, media, {L::load(lanes.k0 + at), L::load(lanes.tone + at)},
        L::load(lanes.eigenvalue + at), L::load(lanes.slowness + at), effects, effects + media);
    V sum(0);
    for (int i = 0; i < changes.count; ++i) {
      const kernel::ModeChange<T>& change = changes.changes[i];
      const kernel::Influence<V>& effect = effects[change.slab];
      sum = sum + effect.by_excess * V(change.excess) +
            effect.by_log_density * V(change.log_density) +
            effect.by_thickness * V(change.thickness);
      if (i + 1 < changes.count && changes.changes[i + 1].row == change.row) continue;
      alignas(V) T values[L::kCount];
      L::store(values, sum);
      sum = V(0);
      float* row = changes.rows + changes.row_stride * change.row + at;
      for (int lane = 0; lane < L::kCount; ++lane) row[lane] = static_cast<float>(values[lane]);
    }
  }
}

template <class T>
void fast_field(const kernel::FieldView<T>& field, const kernel::Bed<T>* beds, int count,
                const kernel::Column<T>& column, const kernel::Hydrophone<T>* hydrophones, T* rows,
                T* sums) {
  using V = Number<T>;
  using L = kernel::Lanes<V>;
  const kernel::GroupView<T>& group = field.group;
  const std::ptrdiff_t stride = group.node_stride;
  for (int node = 0; node < group.nodes; node += L::kCount) {
    const auto vertical = kernel::load_pair<V>(group.vertical + node, stride);
    const auto floor = kernel::floor_response(beds, count, vertical * vertical);
    if (field.water == nullptr) {
      kernel::green<V>(column, vertical * vertical, floor, {rows + node, stride});
    } else {
      kernel::planned_green<V>(field.water + node, column.stations, floor, {rows + node, stride});
    }
  }
  if (group.weights != nullptr) {
    integrate(group, 0, 0, column.stations, 2 * stride, rows, sums);
    return;
  }
  for (int i = 0; i < group.receivers; ++i) {
    kernel::Pair<V> sum{V(0), V(0)};
    for (int node = 0; node < group.nodes; node += L::kCount) {
      sum = sum + kernel::heard<V>(field, hydrophones[i], i, node, rows);
    }
    sums[i] = L::sum(sum.re);
    sums[group.receivers + i] = L::sum(sum.im);
  }
}

void water_basis(const double* vertical, std::ptrdiff_t stride,
                 const kernel::Column<double>& column, bool pressure, double* rows) {
  using V = Number<double>;
  const kernel::Response<V> floor{.p = {.re = V(pressure ? 1 : 0), .im = V(0)},
                                  .w = {.re = V(pressure ? 0 : 1), .im = V(0)}};
  for (std::ptrdiff_t node = 0; node < stride; node += kernel::Lanes<V>::kCount) {
    const kernel::Rows<V> own{.first = rows + node, .stride = stride};
    const auto root = kernel::load_pair<V>(vertical + node, stride);
    own.set(column.stations, kernel::through_column<V, true>(column, root * root, floor, own));
  }
}

void bessel_row(const kernel::Pair<double>& slowness, const double* turns, std::ptrdiff_t width,
                double* row) {
  kernel::bessel_row<Number<double>>(slowness, turns, width, row);
}

template <class T>
constexpr TypedKernels<T> kTyped{.reflect = reflect_nodes<T, kernel::kMaxGroup>,
                                 .reflect_elastic = reflect_elastic<T>,
                                 .add_powers = add_powers<T>,
                                 .differentiate = differentiate<T>,
                                 .find_modes = find_modes<T>,
                                 .differentiate_modes = differentiate_modes<T>,
                                 .fast_field = fast_field<T>,
                                 .modes = kernel::ModeDrivers<Number<T>>::kTable};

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

constinit const Kernels GEOACOUSTIC_UNIT = {
    .name = kName,
    .in_float = kTyped<float>,
    .in_double = kTyped<double>,
    .water_basis = water_basis,
    .bessel_row = bessel_row,
    .add_normal_equations = add_normal_equations,
    .factorise = factorise,
    .project_replica = kernel::project_replica<Number<double>>,
    .remove_replica = kernel::remove_replica<Number<float>>,
    .describe_modes = kernel::describe_modes<Number<double>>};

}  // namespace geoacoustic
