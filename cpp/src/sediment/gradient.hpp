// The homogeneous steps that stand in for one layer's gradients.
#pragma once

#include <vector>

#include "geoacoustic/seabed.hpp"

namespace geoacoustic {

// Zero if the layer has no gradient. It becomes one more homogeneous layer than it has steps.
int gradient_steps(const Medium& layer, double frequency, double tolerance);
// The most steps that can be made, up to a number.
int steps_within(int most);
void append_steps(const Medium& layer, int steps, std::vector<Medium>& layers);
// One of those layers.
Medium step_of(const Medium& layer, int index, int steps);

}  // namespace geoacoustic
