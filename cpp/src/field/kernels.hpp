// The field kernels of the instruction set in use.
#pragma once

#include "field/path_views.hpp"
#include "numerics/precision.hpp"

namespace geoacoustic {

template <class T>
struct TypedFieldKernels {
  // `rows` has two for each station. `sums` is by station and range, or else by hydrophone.
  void (*fast_field)(const kernel::FieldView<T>& field, const kernel::ElasticLayer<T>* layers,
                     int count, const kernel::Column<T>& column,
                     const kernel::Hydrophone<T>* hydrophones, T* rows, T* sums);
  // `sums` has a complex value for each hydrophone, or with slopes one for each kernel::SumRow.
  void (*sum)(const kernel::ModeSumView<T>& view, T* sums);
  void (*sum_with_slopes)(const kernel::ModeSumView<T>& view, T* sums);
  void (*perturb)(const kernel::ModeSumView<T>& view, const kernel::Perturbations<T>& wanted);
  void (*tabulate_steps)(const kernel::StepsView<T>& view);
  void (*describe_shapes)(const kernel::ShapesView<T>& view);
  void (*sum_path)(const kernel::PathView<T>& view);
  // Its sums leave out kernel::kField.
  void (*differentiate_path)(const kernel::PathView<T>& view);
};

struct FieldKernels : ByPrecision<TypedFieldKernels> {
  // Each station's u v and then v(0), over a floor with unit pressure or with unit slope.
  void (*water_basis)(const double* vertical, std::ptrdiff_t stride,
                      const kernel::Column<double>& column, bool pressure, double* rows);
  void (*bessel_row)(const kernel::Pair<double>& slowness, const double* turns,
                     std::ptrdiff_t width, double* row);
  // For the matrix C that is the sum of d d^H over `count` vectors d, returns w^H C w, and adds C w
  // to `image` unless that is null. Each vector is a real and an imaginary row, `stride` long.
  double (*project_replica)(const double* vectors, int count, std::ptrdiff_t stride,
                            const double* replica, double* image);
  // Takes from each row its part along the unit replica, and then weights each receiver.
  void (*remove_replica)(const float* replica, const float* weights, std::ptrdiff_t stride,
                         const kernel::Table<float>& rows);
};

const FieldKernels& field_kernels();

}  // namespace geoacoustic
