// A bound on how slow a seabed's waves can be. A CUDA thread can run this too.
//
// Interface waves are slower than shear. The flexural wave of a solid over a fluid, and the wave in
// a thin fluid between solids, are slower without limit. By Rayleigh's principle there is no wave
// at a wavenumber k if every run of solid layers is stiffer there than its inertia:
//     omega^2 (its own mass + the fluids' added mass) < stiffness.
// A run is given the least modulus and the greatest density of its layers. With M = mu / (1 - nu),
// its stiffness is M k if it is thick, and M k (k h)^3 / 6 if it is thin. A fluid of thickness d
// between two solids adds the mass density coth(kappa d / 2) / kappa, with kappa its rate of decay.
#pragma once

#include "sediment/law.hpp"

namespace geoacoustic::kernel {

// Whether every wave's slowness is below `slowness`, in units of the water's. It errs towards
// false.
GEOACOUSTIC_INLINE bool no_slower_wave(const Medium* media, int count, const Water& water,
                                       double frequency, double slowness) {
  constexpr double kRounding = 1e-9;
  constexpr double kRayleigh = 0.75;  // the least (Rayleigh's speed / cs)^2, if nu >= 0
  const double speed = water.speed / slowness;
  const double k = 2 * std::numbers::pi * frequency / speed;
  int next = 0;
  bool too_slow = false;

  // Passes a run of fluids, and returns k times the mass that it adds.
  const auto added_mass = [&] {
    const bool top = next == 0;
    double density = top ? water.density : 0;
    double squared = top ? 1 / (water.speed * water.speed) : 0;
    double thickness = 0;
    for (; next < count && !media[next].elastic(); ++next) {
      density = std::fmax(density, media[next].density);
      squared = std::fmax(squared, slowness_law(media[next], frequency).squared.re);
      thickness += media[next].thickness;
    }
    const double room = 1 - squared * speed * speed;
    too_slow |= room < -kRounding;
    const double decay = std::sqrt(std::fmax(room, kRounding * kRounding));
    const bool confined = !top && next < count;
    if (confined && thickness == 0) return 0.0;
    return density / decay * (confined ? 1 + 2 / (decay * k * thickness) : 1);
  };

  for (double above = added_mass(); next < count && !too_slow;) {
    double modulus = 1e300;
    double rayleigh = 1e300;
    double density = 0;
    double thickness = 0;
    for (; next < count && media[next].elastic(); ++next) {
      const Medium& solid = media[next];
      if (solid.thickness == 0 && next + 1 < count) continue;
      const double rigidity = solid.density * solid.cs * solid.cs;
      const double factor = 2 * (1 - solid.cs * solid.cs / (solid.cp * solid.cp));
      modulus = std::fmin(modulus, factor * rigidity);
      rayleigh = std::fmin(rayleigh, kRayleigh * std::fmin(factor, 1.0) * rigidity);
      density = std::fmax(density, solid.density);
      thickness += solid.thickness;
    }
    const bool plate = next < count;
    const double below = plate ? added_mass() : 0;
    const double x = k * thickness;
    // Below the two limits, and below a free plate's exact curve between them.
    const double stiffness = modulus * (plate ? x * x * x / (8 + x * (3 + x * x)) : 1);
    const double own = density * (plate ? std::fmin(x, modulus / rayleigh) : modulus / rayleigh);
    too_slow |= density > 0 && speed * speed * (own + above + below) > stiffness;
    above = below;
  }
  return !too_slow;
}

// Whether a solid lies on something much softer, and so bends like a plate. Its stiffness is then
// a small difference of large terms, which float cannot hold.
GEOACOUSTIC_INLINE bool has_plate(const Medium* media, int count) {
  double stiffest = 0;
  for (int i = 0; i < count; ++i) {
    if (stiffest > 2 * media[i].cs) return true;
    stiffest = std::fmax(stiffest, media[i].cs);
  }
  return false;
}

}  // namespace geoacoustic::kernel
