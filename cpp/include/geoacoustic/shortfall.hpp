// Where a fast field could not vouch for its tolerance.
#pragma once

#include <cstddef>
#include <vector>

#include "geoacoustic/field.hpp"

namespace geoacoustic {

// The field was too weak beside the rounding, or a wave too slow to follow.
struct Shortfall {
  std::size_t count = 0;  // of such evaluations, since the plan was made
  double error = 0;       // the last one's, relative to the field; infinite if unknown
};

// By frequency.
std::vector<Shortfall> shortfalls(const FieldPlan& plan);

}  // namespace geoacoustic
