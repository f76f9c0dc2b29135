// One record for each sediment law.
#include <algorithm>

#include "geoacoustic/sediment.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

using Values = std::array<double, kMaxProperties>;

// Cores of soft mud gain a few hundred kg/m^3, and a few tens of m/s, in their top metre or two.
constexpr std::array<double, 2> kAcousticRise{40, 300};
constexpr double kPorosityRise = -0.18;  // which is that rise in density

const std::vector<SedimentLaw>& laws() {
  static const std::vector<SedimentLaw> all{
      {.name = "fluid",
       .properties = {"cp", "density", "alpha_p"},
       .medium =
           [](const Values& values, const Constituents& /*made_of*/) {
             return Medium{.cp = values[0], .density = values[1], .alpha_p = values[2]};
           },
       .weight_is_density = true,
       .rise = kAcousticRise},
      {.name = "elastic",
       .properties = {"cp", "density", "alpha_p", "cs", "alpha_s"},
       .medium =
           [](const Values& values, const Constituents& /*made_of*/) {
             const auto& [cp, density, alpha_p, cs, alpha_s, unused] = values;
             return Medium{
                 .cp = cp, .density = density, .alpha_p = alpha_p, .cs = cs, .alpha_s = alpha_s};
           },
       .elastic = true,
       .weight_is_density = true,
       .rise = kAcousticRise},
      {.name = "grain-shearing",
       .properties = {"gamma_p", "porosity", "material_index", "viscous_time"},
       .medium =
           [](const Values& values, const Constituents& made_of) {
             const auto& [gamma_p, porosity, index, viscous_time, fifth, sixth] = values;
             return grain_shearing(porosity, gamma_p, index, viscous_time, made_of);
           },
       .dispersive = true,
       .rise = {0, kPorosityRise}},
  };
  return all;
}

}  // namespace

SedimentModel sediment_model(std::string_view name) {
  const auto found = std::ranges::find(laws(), name, &SedimentLaw::name);
  require(found != laws().end(), "there is no such sediment law");
  return static_cast<SedimentModel>(found - laws().begin());
}

const SedimentLaw& sediment_law(SedimentModel model) {
  return laws().at(static_cast<std::size_t>(model));
}

}  // namespace geoacoustic
