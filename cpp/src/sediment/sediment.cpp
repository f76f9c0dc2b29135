#include "geoacoustic/sediment.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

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
  if (!medium.dispersive()) {
    const double loss = medium.alpha_p * (1 / kDecibelsPerLossTangent);
    const double scale = 1 / (medium.cp * medium.cp);
    return {.squared = {(1 - loss * loss) * scale, 2 * loss * scale}, .slope = 0};
  }
  const Dispersion& law = medium.dispersion;
  const double omega = 2 * std::numbers::pi * frequency;
  Complex stiffening = Complex(law.rigidity_real, law.rigidity_imag) * std::pow(omega, law.index);
  Complex exponent = law.index;  // d ln(stiffening) / d ln(omega)
  if (law.viscous_time > 0) {
    // (1 + i x)^(n - 1), with x = 1 / (omega tau).
    const double x = 1 / (omega * law.viscous_time);
    stiffening *=
        std::polar(std::pow(1 + x * x, (law.index - 1) / 2), (law.index - 1) * std::atan(x));
    exponent += (1 - law.index) / (1 + x * x) * Complex(x * x, x);
  }
  const Complex compliance = std::conj(1.0 + stiffening) / std::norm(1.0 + stiffening);
  const Complex squared = compliance / (law.suspension_speed * law.suspension_speed);
  return {.squared = squared, .slope = -squared * compliance * stiffening * exponent};
}

Medium at_frequency(const Medium& medium, double frequency) {
  if (!medium.dispersive()) return medium;
  const Complex squared = slowness(medium, frequency).squared;
  const double real_squared = (std::sqrt(std::norm(squared)) + squared.real()) / 2;
  return {.thickness = medium.thickness,
          .cp = 1 / std::sqrt(real_squared),
          .density = medium.density,
          .alpha_p = kDecibelsPerLossTangent * squared.imag() / (2 * real_squared),
          .dispersion = {}};
}

}  // namespace geoacoustic
