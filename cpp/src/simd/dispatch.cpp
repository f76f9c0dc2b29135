#include "simd/dispatch.hpp"

#include <cstdlib>
#include <stdexcept>
#include <string>
#include <vector>

#include "geoacoustic/runtime.hpp"

namespace geoacoustic {
namespace {

std::vector<const Kernels*> supported() {
  std::vector<const Kernels*> units;
#ifdef GEOACOUSTIC_X86_KERNELS
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512cd") &&
      __builtin_cpu_supports("avx512dq")) {
    units.push_back(&avx512_kernels);
  }
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    units.push_back(&avx2_kernels);
  }
#endif
  units.push_back(&baseline_kernels);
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

}  // namespace

const Kernels& active_kernels() {
  static const Kernels* const active = choose();
  return *active;
}

std::string instruction_set() { return active_kernels().name; }

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const Kernels* unit : supported()) names.emplace_back(unit->name);
  return names;
}

}  // namespace geoacoustic
