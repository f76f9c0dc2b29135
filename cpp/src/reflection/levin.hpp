// Levin collocation of the Sommerfeld integral. Its nodes follow R_p, not the Bessel function.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "reflection/group.hpp"
#include "reflection/sommerfeld.hpp"

namespace geoacoustic {

// A straight piece of the contour, on which R_p is a polynomial through its Chebyshev points.
struct Panel {
  Complex from, to;
};

inline constexpr std::size_t kPanelNodes = 16;

struct PanelTarget {
  std::span<const std::vector<Medium>> seabeds;  // R_p of each must be resolved
  double error;
  double decay;  // the contour ends where the integrand has fallen to exp(-decay)
  // Other seabeds may have a pole or branch point anywhere on the real axis from here on.
  std::optional<double> singular_from;
  std::size_t max_nodes;
};

// Empty if more than `max_nodes` are needed.
std::vector<Panel> levin_panels(const Sommerfeld& integral, const PanelTarget& target);

Rule levin_rule(const Sommerfeld& integral, const std::vector<Panel>& panels);

}  // namespace geoacoustic
