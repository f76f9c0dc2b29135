// Sediment models: from material properties to a medium, and from a medium to its slowness.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "geoacoustic/seabed.hpp"

namespace geoacoustic {

// alpha in dB per wavelength over this is the loss tangent: 40 pi log10(e).
inline constexpr double kDecibelsPerLossTangent = 54.57505415367365;
inline constexpr double kReferenceFrequency = 1000;  // Hz

// What grains and pore fluid are made of. The defaults are those of Sonnemann et al. (2024).
struct Constituents {
  double grain_modulus = 3.6e10;   // Pa
  double grain_density = 2700;     // kg/m^3
  double fluid_modulus = 2.353e9;  // Pa
  double fluid_density = 1029;     // kg/m^3
};

// Buckingham's grain-shearing sediment. A positive `viscous_time` (s) makes it the viscous model.
Medium grain_shearing(double porosity, double gamma_p, double material_index, double viscous_time,
                      const Constituents& constituents);

// The grain-to-grain shear modulus (Pa) that goes with a porosity and gamma_p.
double shear_modulus(double porosity, double gamma_p);

// Of every law's properties, the first sets the stiffness and the second the weight.
inline constexpr std::size_t kStiffness = 0;
inline constexpr std::size_t kWeight = 1;
inline constexpr std::size_t kMaxProperties = 6;

// A way to describe a sediment: the properties that an inversion finds, and the medium they give.
struct SedimentLaw {
  std::string_view name;
  std::vector<std::string_view> properties;
  Medium (*medium)(const std::array<double, kMaxProperties>& values, const Constituents& made_of);
  bool elastic = false;
  bool dispersive = false;
  bool weight_is_density = false;
  // The mean change in the stiffness and the weight, down through a transition layer.
  std::array<double, 2> rise{};
};

// An index into the laws. Those without a name here come from sediment_model().
enum class SedimentModel : std::uint8_t { kFluid, kElastic, kGrainShearing };

SedimentModel sediment_model(std::string_view name);
const SedimentLaw& sediment_law(SedimentModel model);

struct Slowness {
  Complex squared;  // (k / omega)^2
  Complex slope;    // d(squared) / d(ln omega)
};

Slowness slowness(const Medium& medium, double frequency);

// The medium without dispersion that has the same speed and attenuation at `frequency`.
Medium at_frequency(const Medium& medium, double frequency);

// The homogeneous medium at a depth below a layer's top.
Medium medium_within(const Medium& layer, double depth);

// Homogeneous layers that reflect as the seabed does, to `tolerance`, up to `frequency`. They are
// the seabed's own if it has no gradient, and else live in `storage`.
Seabed without_gradients(Seabed seabed, double frequency, double tolerance,
                         std::vector<Medium>& storage);

}  // namespace geoacoustic
