// Hamilton's bounds on the speed of a sediment of a given density.
#pragma once

#include <array>
#include <cmath>

#include "geoacoustic/seabed.hpp"

namespace geoacoustic {

// How far cp lies above the lower bound and below the upper (Bonnel et al. 2020, Eqs. 25 and 26).
inline std::array<double, 2> hamilton_margins(const Medium& medium) {
  const double rho = medium.density / 1000;
  const double log_rho = std::log(rho);
  return {medium.cp - (1.54 - 0.907 * rho + 0.3695 * std::exp(1.88 * log_rho)) * 1500.4,
          (1.60 - 0.907 * rho + 0.3695 * std::exp(2.01 * log_rho)) * 1501.4 - medium.cp};
}

}  // namespace geoacoustic
