// Finds the cheapest rule that meets a tolerance, by trying rules on seabeds against a dense one.
#pragma once

#include <memory>

#include "reflection/group.hpp"
#include "reflection/sommerfeld.hpp"

namespace geoacoustic {

std::shared_ptr<const FrequencyGroup> plan_group(const Sommerfeld& integral,
                                                 const Accuracy& accuracy);
// The same, among rules whose nodes do not depend on the seabed.
std::shared_ptr<const FrequencyGroup> plan_fixed_group(const Sommerfeld& integral,
                                                       const Accuracy& accuracy);

// Whether float is worth trying: its error grows with the phase through the seabed.
bool float_may_serve(const Accuracy& accuracy, double frequency, double water_speed);

}  // namespace geoacoustic
