// A rule whose nodes follow each seabed, for receivers at long range.
#pragma once

#include <memory>

#include "reflection/group.hpp"
#include "reflection/sommerfeld.hpp"

namespace geoacoustic {

// Null where a fixed rule would be as quick, or where the weights could grow too many.
std::shared_ptr<const FrequencyGroup> adaptive_group(const Sommerfeld& integral,
                                                     const Accuracy& accuracy, bool single);

}  // namespace geoacoustic
