// The table of kernels that each instruction set's unit fills in.
#pragma once

#include "field/mode_views.hpp"
#include "modes/kernel.hpp"
#include "reflection/derivatives.hpp"

namespace geoacoustic {

template <class T>
struct ModeKernels {
  int lanes;
  void (*shoot)(const kernel::Chain<T>& chain, int meeting, const kernel::Table<T>& trials);
  void (*refine)(const kernel::Chain<T>& chain, const kernel::Table<T>& roots,
                 const kernel::Neighbours<T>& others);
  // `sums` has a complex value for each hydrophone, or with slopes one for each kernel::SumRow.
  void (*sum)(const kernel::ModeSumView<T>& view, T* sums);
  void (*sum_with_slopes)(const kernel::ModeSumView<T>& view, T* sums);
  void (*perturb)(const kernel::ModeSumView<T>& view, const kernel::Perturbations<T>& wanted);
};

template <class T>
struct TypedKernels {
  void (*reflect)(const kernel::GroupView<T>& group, const kernel::Stack<T>& stack, T* at_nodes);
  void (*reflect_elastic)(const kernel::GroupView<T>& group, const kernel::Bed<T>* beds, int count,
                          T* at_nodes);
  // `at_nodes` and `power` are by seabed. `at_receivers` ends with the last one's field.
  void (*add_powers)(const kernel::GroupView<T>& group, int frequencies, int seabeds,
                     const T* at_nodes, T* at_receivers, T* power);
  void (*differentiate)(const kernel::GroupView<T>& group, const kernel::Stack<T>& stack,
                        const kernel::Changes<T>& changes, T* at_nodes, T* at_receivers,
                        const T* scale, float* rows, std::ptrdiff_t row_stride);
  void (*find_modes)(const kernel::Guide<T>& guide, const kernel::ModeLanes<T>& lanes);
  void (*differentiate_modes)(const kernel::Guide<T>& guide, int media,
                              const kernel::ModeLanes<T>& lanes,
                              const kernel::ModeChanges<T>& changes);
  // `rows` has two for each station. `sums` is by station and range, or else by hydrophone.
  void (*fast_field)(const kernel::FieldView<T>& field, const kernel::Bed<T>* beds, int count,
                     const kernel::Column<T>& column, const kernel::Hydrophone<T>* hydrophones,
                     T* rows, T* sums);
  ModeKernels<T> modes;
};

struct Kernels {
  const char* name;
  TypedKernels<float> in_float;
  TypedKernels<double> in_double;
  // Each station's u v and then v(0), over a floor with unit pressure or with unit slope.
  void (*water_basis)(const double* vertical, std::ptrdiff_t stride,
                      const kernel::Column<double>& column, bool pressure, double* rows);
  void (*bessel_row)(const kernel::Pair<double>& slowness, const double* turns,
                     std::ptrdiff_t width, double* row);
  // For `count` aligned rows of J^T and then the residuals r, adds J^T J (lower) and J^T r.
  void (*add_normal_equations)(const float* rows, int count, std::ptrdiff_t length, double* matrix,
                               double* gradient);
  // Cholesky's U in place of the upper triangle of `count` aligned rows, each `length` long.
  // Columns beyond `count` end multiplied by the inverse of U's transpose.
  void (*factorise)(double* rows, int count, std::ptrdiff_t length);
  // For the matrix C that is the sum of d d^H over `count` vectors d, returns w^H C w, and adds C w
  // to `image` unless that is null. Each vector is a real and an imaginary row, `stride` long.
  double (*project_replica)(const double* vectors, int count, std::ptrdiff_t stride,
                            const double* replica, double* image);
  // Takes from each row its part along the unit replica, and then weights each receiver.
  void (*remove_replica)(const float* replica, const float* weights, std::ptrdiff_t stride,
                         const kernel::Table<float>& rows);
  void (*describe_modes)(const kernel::ModeDetails<double>& view);

  template <class T>
  [[nodiscard]] const TypedKernels<T>& in() const {
    if constexpr (std::is_same_v<T, float>) {
      return in_float;
    } else {
      return in_double;
    }
  }
};

// Constants, not functions: no code of a unit may run before the processor has been checked.
extern const Kernels baseline_kernels;
extern const Kernels avx2_kernels;
extern const Kernels avx512_kernels;

const Kernels& active_kernels();

}  // namespace geoacoustic
