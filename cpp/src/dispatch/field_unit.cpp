#include "dispatch/integrate.hpp"
#include "field/kernels.hpp"
#include "field/modes.hpp"
#include "field/path.hpp"
#include "field/replica.hpp"

namespace geoacoustic::GEOACOUSTIC_UNIT {
namespace {

template <class T>
void fast_field(const kernel::FieldView<T>& field, const kernel::ElasticLayer<T>* layers, int count,
                const kernel::Column<T>& column, const kernel::Hydrophone<T>* hydrophones, T* rows,
                T* sums) {
  using V = Number<T>;
  using L = kernel::Lanes<V>;
  const kernel::GroupView<T>& group = field.group;
  const std::ptrdiff_t stride = group.node_stride;
  for (int node = 0; node < group.nodes; node += L::kCount) {
    const auto vertical = kernel::load_pair<V>(group.vertical + node, stride);
    const auto floor = kernel::floor_response(layers, count, vertical * vertical);
    if (field.water == nullptr) {
      kernel::green<V>(column, vertical * vertical, floor, {rows + node, stride});
    } else {
      kernel::planned_green<V>(field.water + node, column.stations, floor, {rows + node, stride});
    }
  }
  if (group.weights != nullptr) {
    integrate(group, column.stations,
              kernel::Products<T>{rows, 2 * stride, sums, group.receiver_stride});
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

// Each lane's own number, counted from `first`.
template <class T>
GEOACOUSTIC_INLINE Number<T> lane_numbers(int first) {
  using L = kernel::Lanes<Number<T>>;
  alignas(Number<T>) T numbers[L::kCount];
  for (T& number : numbers) number = static_cast<T>(first++);
  return L::load(numbers);
}

template <bool Slopes, class T>
void sum_modes(const kernel::ModeSumView<T>& view, T* sums) {
  using V = Number<T>;
  using L = kernel::Lanes<V>;
  kernel::Arena<V> arena{view.scratch};
  const int count = view.receiver_count * (Slopes ? kernel::kSumRows : 1);
  auto* lanes = arena.template take<kernel::Pair<V>>(count);
  for (int i = 0; i < count; ++i) lanes[i] = {V(0), V(0)};
  for (int at = 0; at < view.roots.count; at += L::kCount) {
    kernel::add_modes<Slopes, V>(view, at, lane_numbers<T>(at - view.roots.count), arena, lanes);
  }
  for (int i = 0; i < count; ++i) {
    *sums++ = L::sum(lanes[i].re);
    *sums++ = L::sum(lanes[i].im);
  }
}

template <class T>
void perturb(const kernel::ModeSumView<T>& view, const kernel::Perturbations<T>& wanted) {
  constexpr int kLanes = kernel::Lanes<Number<T>>::kCount;
  for (int at = 0; at < view.roots.count; at += kLanes) {
    const int left = view.roots.count - at;
    kernel::perturb_modes<Number<T>>(view, wanted, at, left < kLanes ? left : kLanes);
  }
}

template <class T>
void describe_shapes(const kernel::ShapesView<T>& view) {
  for (int at = 0; at < view.roots.count; at += kernel::Lanes<Number<T>>::kCount) {
    kernel::describe_shapes<Number<T>>(view, at);
  }
}

template <class T>
constexpr TypedFieldKernels<T> kField{.fast_field = fast_field<T>,
                                      .sum = sum_modes<false, T>,
                                      .sum_with_slopes = sum_modes<true, T>,
                                      .perturb = perturb<T>,
                                      .tabulate_steps = kernel::tabulate_steps<Number<T>>,
                                      .describe_shapes = describe_shapes<T>,
                                      .sum_path = kernel::sum_path<Number<T>>,
                                      .differentiate_path = kernel::differentiate_path<Number<T>>};

}  // namespace

extern constinit const FieldKernels field{{.in_float = kField<float>, .in_double = kField<double>},
                                          water_basis,
                                          bessel_row,
                                          kernel::project_replica<Number<double>>,
                                          kernel::remove_replica<Number<float>>};

}  // namespace geoacoustic::GEOACOUSTIC_UNIT
