// The mode kernels of the instruction set in use.
#pragma once

#include "modes/elements.hpp"
#include "modes/kernel.hpp"
#include "numerics/precision.hpp"

namespace geoacoustic {

template <class T>
struct TypedModeKernels {
  int lanes;
  void (*shoot)(const kernel::Chain<T>& chain, int meeting, const kernel::Table<T>& trials);
  void (*refine)(const kernel::Chain<T>& chain, const kernel::Table<T>& roots,
                 const kernel::Neighbours<T>& others);
  void (*find_modes)(const kernel::Guide<T>& guide, const kernel::ModeLanes<T>& lanes);
  void (*differentiate_modes)(const kernel::Guide<T>& guide, int media,
                              const kernel::ModeLanes<T>& lanes,
                              const kernel::ModeChanges<T>& changes);
};

struct ModeKernels : ByPrecision<TypedModeKernels> {
  void (*describe_modes)(const kernel::ModeDetails<double>& view);
};

const ModeKernels& mode_kernels();

}  // namespace geoacoustic
