// Picks the kernels of the widest instruction set that the processor has.
#include <cstdlib>
#include <stdexcept>
#include <string>
#include <vector>

#include "field/kernels.hpp"
#include "geoacoustic/runtime.hpp"
#include "modes/kernels.hpp"
#include "numerics/algebra.hpp"
#include "reflection/kernels.hpp"

namespace geoacoustic {

struct Kernels {
  const char* name;
  const AlgebraKernels& algebra;
  const ReflectionKernels& reflection;
  const ModeKernels& modes;
  const FieldKernels& field;
};

#define GEOACOUSTIC_KERNELS(unit, name)                                  \
  namespace unit {                                                       \
  extern const AlgebraKernels algebra;                                   \
  extern const ReflectionKernels reflection;                             \
  extern const ModeKernels modes;                                        \
  extern const FieldKernels field;                                       \
  constexpr Kernels kKernels{(name), algebra, reflection, modes, field}; \
  }

#ifdef __aarch64__
GEOACOUSTIC_KERNELS(baseline, "neon")
#else
GEOACOUSTIC_KERNELS(baseline, "baseline")
#endif
#ifdef GEOACOUSTIC_X86_KERNELS
GEOACOUSTIC_KERNELS(avx2, "avx2")
GEOACOUSTIC_KERNELS(avx512, "avx512")
#endif

namespace {

std::vector<const Kernels*> supported() {
  std::vector<const Kernels*> units;
#ifdef GEOACOUSTIC_X86_KERNELS
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512cd") &&
      __builtin_cpu_supports("avx512dq")) {
    units.push_back(&avx512::kKernels);
  }
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    units.push_back(&avx2::kKernels);
  }
#endif
  units.push_back(&baseline::kKernels);
  return units;
}

const Kernels* choose() {
  const auto units = supported();
  const char* wanted = std::getenv("GEOACOUSTIC_SIMD");
  if (wanted == nullptr || *wanted == '\0') return units.front();
  std::string names;
  for (const Kernels* unit : units) {
    if (std::string(unit->name) == wanted) return unit;
    names += std::string(" ") + unit->name;
  }
  throw std::invalid_argument("GEOACOUSTIC_SIMD is '" + std::string(wanted) +
                              "'. Unset it, or use one that this machine has:" + names);
}

const Kernels& active_kernels() {
  static const Kernels* const active = choose();
  return *active;
}

}  // namespace

const AlgebraKernels& algebra_kernels() { return active_kernels().algebra; }
const ReflectionKernels& reflection_kernels() { return active_kernels().reflection; }
const ModeKernels& mode_kernels() { return active_kernels().modes; }
const FieldKernels& field_kernels() { return active_kernels().field; }

std::string instruction_set() { return active_kernels().name; }

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const Kernels* unit : supported()) names.emplace_back(unit->name);
  return names;
}

}  // namespace geoacoustic
