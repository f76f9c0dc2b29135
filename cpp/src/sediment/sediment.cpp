#include "geoacoustic/sediment.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "sediment/law.hpp"

namespace geoacoustic {

// Buckingham (2005), Eqs. 11, 12 and 18. The grain size that goes with a porosity diverges at 0.37
// and is negative below that and above 0.92, so it is clamped to clay's and coarse sand's.
double shear_modulus(double porosity, double gamma_p) {
  constexpr double kRoughness = 1e-6;
  constexpr double kFinest = 1e-8;
  constexpr double kCoarsest = 1e-3;
  const double packing = std::cbrt((1 - porosity) / (1 - 0.37));
  const double size = packing >= 1 ? kCoarsest
                                   : std::clamp(2 * kRoughness * (2 * packing - 1) / (1 - packing),
                                                kFinest, kCoarsest);
  return gamma_p / 10 * std::cbrt(size * (1 - porosity) / (1e-3 * (1 - 0.377)));
}

Medium grain_shearing(double porosity, double gamma_p, double material_index, double viscous_time,
                      const Constituents& constituents) {
  const double modulus =
      1 / (porosity / constituents.fluid_modulus + (1 - porosity) / constituents.grain_modulus);
  const Complex rigidity =
      std::polar((gamma_p + 4 * shear_modulus(porosity, gamma_p) / 3) / modulus,
                 -material_index * std::numbers::pi / 2);
  Medium medium;
  medium.density =
      porosity * constituents.fluid_density + (1 - porosity) * constituents.grain_density;
  medium.dispersion = {.suspension_speed = std::sqrt(modulus / medium.density),
                       .rigidity_real = rigidity.real(),
                       .rigidity_imag = rigidity.imag(),
                       .index = material_index,
                       .viscous_time = viscous_time};
  const Medium reference = at_frequency(medium, kReferenceFrequency);
  medium.cp = reference.cp;
  medium.alpha_p = reference.alpha_p;
  return medium;
}

Slowness slowness(const Medium& medium, double frequency) {
  const auto [squared, slope] = kernel::slowness_law(medium, frequency);
  return {.squared = {squared.re, squared.im}, .slope = {slope.re, slope.im}};
}

Medium at_frequency(const Medium& medium, double frequency) {
  if (!medium.dispersive()) return medium;
  const auto squared = kernel::slowness_law(medium, frequency).squared;
  const double real_squared = kernel::real_slowness_squared(squared);
  Medium plain = medium;
  plain.cp = 1 / std::sqrt(real_squared);
  plain.alpha_p = kDecibelsPerLossTangent * squared.im / (2 * real_squared);
  plain.cp_gradient *= plain.cp / medium.cp;
  plain.dispersion = {};
  return plain;
}

}  // namespace geoacoustic
