// A medium's slowness against frequency, in a form that a CUDA thread can run too.
#pragma once

#include "geoacoustic/sediment.hpp"
#include "numerics/arithmetic.hpp"

namespace geoacoustic::kernel {

// (k / omega)^2, for an attenuation in dB per wavelength.
GEOACOUSTIC_INLINE Pair<double> lossy_slowness(double speed, double alpha) {
  const double loss = alpha * (1 / kDecibelsPerLossTangent);
  const double scale = 1 / (speed * speed);
  return {.re = (1 - loss * loss) * scale, .im = 2 * loss * scale};
}

struct Law {
  Pair<double> squared, slope;  // as in Slowness
};

GEOACOUSTIC_INLINE Law slowness_law(const Medium& medium, double frequency) {
  using Number = Pair<double>;
  if (!medium.dispersive())
    return {.squared = lossy_slowness(medium.cp, medium.alpha_p), .slope = {.re = 0, .im = 0}};
  const IntrinsicDispersion& law = medium.dispersion;
  const double omega = 2 * std::numbers::pi * frequency;
  Number stiffening =
      Number{.re = law.rigidity_real, .im = law.rigidity_imag} * std::pow(omega, law.index);
  Number exponent{.re = law.index, .im = 0};  // d ln(stiffening) / d ln(omega)
  if (law.viscous_time > 0) {
    // (1 + i x)^(n - 1), with x = 1 / (omega tau).
    const double x = 1 / (omega * law.viscous_time);
    const double angle = (law.index - 1) * std::atan(x);
    stiffening = stiffening * Number{.re = std::cos(angle), .im = std::sin(angle)} *
                 std::pow(1 + x * x, (law.index - 1) / 2);
    exponent = exponent + Number{.re = x * x, .im = x} * ((1 - law.index) / (1 + x * x));
  }
  const Number compliance = Number{.re = 1, .im = 0} / (Number{.re = 1, .im = 0} + stiffening);
  const Number squared = compliance * (1 / (law.suspension_speed * law.suspension_speed));
  return {.squared = squared, .slope = squared * compliance * stiffening * exponent * -1.0};
}

// The phase speed's inverse square.
GEOACOUSTIC_INLINE double real_slowness_squared(const Pair<double>& squared) {
  return (std::sqrt(norm(squared)) + squared.re) / 2;
}

}  // namespace geoacoustic::kernel
