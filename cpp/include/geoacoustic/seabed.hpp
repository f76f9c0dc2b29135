// The one seabed type. SI units; time goes as exp(-i omega t).
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <span>

namespace geoacoustic {

using Complex = std::complex<double>;

// A causal sediment: slowness^2 = 1 / (c0^2 (1 + rigidity * omega^index * viscous factor)).
struct IntrinsicDispersion {
  double suspension_speed = 0;  // c0, m/s; zero in a medium without dispersion
  double rigidity_real = 0;
  double rigidity_imag = 0;
  double index = 0;
  double viscous_time = 0;  // s; zero without viscosity
};
using Dispersion = IntrinsicDispersion;  // its first name

// A fluid or elastic layer. With dispersion, cp and alpha_p are its values at 1 kHz.
struct Medium {
  double thickness = 0;    // m; ignored in the half-space
  double cp = 0;           // m/s
  double density = 0;      // kg/m^3
  double alpha_p = 0;      // dB per wavelength
  double cs = 0;           // m/s; zero in a fluid
  double alpha_s = 0;      // dB per wavelength
  double cp_gradient = 0;  // 1/s, down from cp at the top; ignored in the half-space
  IntrinsicDispersion dispersion{};
  // The density rises by density_gradient * thickness in all, and by a share x of the thickness it
  // has risen by (1 - exp(-shape x)) / (1 - exp(-shape)) of that. A shape of zero is linear. With
  // dispersion, cp follows the density by Wood's law, and its gradient too is a mean.
  double density_gradient = 0;  // kg/m^4; ignored in the half-space
  double density_shape = 0;

  [[nodiscard]] constexpr bool dispersive() const { return dispersion.suspension_speed > 0; }
  [[nodiscard]] constexpr bool graded() const { return cp_gradient != 0 || density_gradient != 0; }
  [[nodiscard]] constexpr bool elastic() const { return cs > 0; }
};

// Layers from the seafloor down; the last medium is the half-space.
using Seabed = std::span<const Medium>;

inline bool has_shear(Seabed seabed) {
  return std::ranges::any_of(seabed, [](const Medium& medium) { return medium.elastic(); });
}
inline bool has_gradients(Seabed seabed) {
  return std::ranges::any_of(seabed.first(seabed.size() - 1),
                             [](const Medium& layer) { return layer.graded(); });
}

// Whether it is all homogeneous fluids.
inline bool plain(Seabed seabed) { return !has_shear(seabed) && !has_gradients(seabed); }

// Seabeds of differing layer counts, end to end. Seabed i is media[offsets[i]..offsets[i + 1]).
struct SeabedBatch {
  std::span<const Medium> media;
  std::span<const std::int64_t> offsets;

  [[nodiscard]] std::size_t size() const { return offsets.empty() ? 0 : offsets.size() - 1; }
  [[nodiscard]] Seabed operator[](std::size_t i) const {
    return media.subspan(offsets[i], offsets[i + 1] - offsets[i]);
  }
};

// One medium of a seabed, slightly changed: a direction in which to differentiate.
struct Variation {
  std::size_t index = 0;
  Medium medium;
};

// A request for derivatives along variations that are `size` long, for up to 64 media.
struct Derivatives {
  std::span<const Variation> variations;  // in the order of their media
  double size = 0;
  float* rows = nullptr;  // one for each variation, aligned and padded to 16 values
  std::size_t stride = 0;
};

// The water just above the seafloor.
struct Water {
  double speed = 0;    // m/s
  double density = 0;  // kg/m^3
};

}  // namespace geoacoustic
