// A medium as the mode kernel's sublayer. A CUDA thread can run this too.
#pragma once

#include "modes/kernel.hpp"
#include "sediment/law.hpp"

namespace geoacoustic::kernel {

// A plan's frequencies are centre * exp(reach * tone), for tones from -1 to 1.
struct Band {
  double centre, reach;
};

// A dispersive medium's excess becomes the polynomial in the tone through Chebyshev's points.
template <class T>
GEOACOUSTIC_INLINE ModeLayer<T> mode_layer_of(const Medium& medium, const Water& reference,
                                              const Band& band) {
  const double unit = reference.speed * reference.speed;
  ModeLayer<T> sublayer = mode_layer<T>(medium.thickness, unit / (medium.cp * medium.cp) - 1,
                                        medium.density / reference.density);
  if (!medium.dispersive()) return sublayer;
  constexpr int kPoints = kTrendTerms + 1;
  const double tones[kPoints] = {-0.9659258262890683, -0.7071067811865476, -0.2588190451025208,
                                 0.2588190451025208,  0.7071067811865476,  0.9659258262890683};
  double terms[kPoints];
  for (int i = 0; i < kPoints; ++i) {
    const double frequency = band.centre * std::exp(band.reach * tones[i]);
    terms[i] = unit * real_slowness_squared(slowness_law(medium, frequency).squared) - 1;
  }
  // Newton's divided differences, and then their expansion in powers.
  for (int order = 1; order < kPoints; ++order) {
    for (int i = kPoints - 1; i >= order; --i) {
      terms[i] = (terms[i] - terms[i - 1]) / (tones[i] - tones[i - order]);
    }
  }
  for (int order = kPoints - 2; order >= 0; --order) {
    for (int i = order; i < kPoints - 1; ++i) terms[i] -= tones[order] * terms[i + 1];
  }
  sublayer.excess = static_cast<T>(terms[0]);
  for (int i = 0; i < kTrendTerms; ++i) sublayer.trend[i] = static_cast<T>(terms[i + 1]);
  return sublayer;
}

// No tone's excess is higher.
template <class T>
GEOACOUSTIC_INLINE T highest_excess(const ModeLayer<T>& sublayer) {
  T highest = sublayer.excess;
  for (const T term : sublayer.trend) highest += std::fabs(term);
  return highest;
}

}  // namespace geoacoustic::kernel
