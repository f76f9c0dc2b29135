// To first order, |R| holds only each echo's lag from the strongest, and not the lag's sign. So a
// seabed has twins, with some echoes on the other side of the strongest, that fit nearly as well
// and that no small step leads to. This guesses one.
#pragma once

#include "mcmc/state.hpp"

namespace geoacoustic {

void mirror(const Space& space, const Water& water, Random& random, State& state);

}  // namespace geoacoustic
