// The Gaussian prior of the water's functions, as a term of a likelihood.
#pragma once

#include <cstddef>
#include <memory>

#include "geoacoustic/likelihood.hpp"

namespace geoacoustic {

// The sampler's unknowns are uniform, each here over kWaterReach deviations either way. A change of
// variable would make them Gaussian too, but it would bend the long, straight ridges along which
// the water trades against the range.
//
// The result is `likelihood` less half the square of `count` coefficients, from unknown `first` on.
std::shared_ptr<Likelihood> with_water_prior(std::shared_ptr<const Likelihood> likelihood,
                                             std::size_t first, std::size_t count);

}  // namespace geoacoustic
