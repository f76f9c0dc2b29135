// The parts of without_gradients(), for one layer.
#pragma once

#include <vector>

#include "geoacoustic/seabed.hpp"

namespace geoacoustic {

// Zero if the layer has no gradient.
int gradient_steps(const Medium& layer, double frequency, double tolerance);
// Two homogeneous layers for each step, or one if there are none.
void append_steps(Medium layer, int steps, std::vector<Medium>& layers);

}  // namespace geoacoustic
