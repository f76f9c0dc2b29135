// What the units share. Each is compiled once for each instruction set, in the namespace that
// GEOACOUSTIC_UNIT names. Their tables are constants, not functions: no code of a unit may run
// before the processor has been checked.
#pragma once

#include "numerics/batch.hpp"

namespace geoacoustic::GEOACOUSTIC_UNIT {

#ifdef XSIMD_NO_SUPPORTED_ARCHITECTURE
template <class T>
using Number = T;
#else
template <class T>
using Number = xsimd::batch<T>;
#endif

}  // namespace geoacoustic::GEOACOUSTIC_UNIT
