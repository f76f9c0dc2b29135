// The check on arguments that the whole core uses.
#pragma once

#include <cmath>
#include <stdexcept>

namespace geoacoustic {

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

inline bool positive(double value) { return value > 0 && std::isfinite(value); }

}  // namespace geoacoustic
