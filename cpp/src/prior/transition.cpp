// The prior on a transition layer: a smooth rise from the seafloor to the first interface.
#include <algorithm>
#include <cmath>
#include <limits>

#include "geoacoustic/prior.hpp"
#include "numerics/require.hpp"
#include "prior/hamilton.hpp"

namespace geoacoustic {
namespace {

constexpr double kExcluded = -std::numeric_limits<double>::infinity();
constexpr std::size_t kChecks = 9;  // depths, between which the margins are nearly straight
constexpr int kMostTries = 100'000;

// Between two depths a margin sags by an eighth of its second difference. Twice that is kept.
bool within_hamilton_throughout(const Medium& layer) {
  std::array<std::array<double, 2>, kChecks> margins{};
  for (std::size_t i = 0; i < kChecks; ++i) {
    margins[i] = hamilton_margins(
        medium_within(layer, layer.thickness * static_cast<double>(i) / (kChecks - 1)));
  }
  for (std::size_t i = 1; i + 1 < kChecks; ++i) {
    for (std::size_t side = 0; side < 2; ++side) {
      const double above = margins[i - 1][side];
      const double here = margins[i][side];
      const double below = margins[i + 1][side];
      if (std::min({above, here, below}) <= std::max(above - 2 * here + below, 0.0) / 4)
        return false;
    }
  }
  return true;
}

}  // namespace

void Prior::prepare_transition() {
  for (const std::size_t property : {kStiffness, kWeight}) {
    if (!is_free(property) || law_->rise[property] == 0) continue;
    require(!settings_.properties[property].logarithmic, "a transition layer rises linearly");
    rise_[property] = law_->rise[property] / span_[property];
    transition_.push_back(property);
  }
  require(rise_[kWeight] != 0 && settings_.min_interfaces > 0,
          "transition_layer needs an interface at its foot, and a pair of bounds on the density or "
          "the porosity");
  transition_.push_back(kShape);
}

Coordinates Prior::seafloor(Coordinates foot, const Transition& transition) const {
  for (const std::size_t property : {kStiffness, kWeight}) {
    if (rise_[property] != 0) foot[property] = transition[property];
  }
  return foot;
}

Medium Prior::transition_layer(const Medium& uniform, const Coordinates& foot,
                               const Transition& transition) const {
  Medium layer = medium(seafloor(foot, transition));
  layer.thickness = uniform.thickness;
  layer.cp_gradient = (uniform.cp - layer.cp) / layer.thickness;
  layer.density_gradient = (uniform.density - layer.density) / layer.thickness;
  layer.density_shape = std::lerp(kTransitionShapes[0], kTransitionShapes[1], transition[kShape]);
  return layer;
}

double Prior::log_transition_density(const Medium& uniform, const Coordinates& foot,
                                     const Transition& transition) const {
  double sum = 0;
  for (const std::size_t i : transition_) {
    const double size = i == kShape ? 0 : (foot[i] - transition[i]) / rise_[i];
    if (!(transition[i] >= 0 && transition[i] <= 1 && size >= 0)) return kExcluded;
    sum -= size;
  }
  const Medium layer = transition_layer(uniform, foot, transition);
  const Coordinates top = seafloor(foot, transition);
  const bool allowed = admits(top, layer) && log_medium_density(0, top) > kExcluded &&
                       (!settings_.hamilton || within_hamilton_throughout(layer));
  return allowed ? sum : kExcluded;
}

void Prior::draw(Random& random, std::vector<Medium>& seabed, std::vector<Coordinates>& x,
                 Transition& transition) const {
  for (int tried = 0; tried < kMostTries; ++tried) {
    draw(random, seabed, x);
    if (transition_.empty()) return;
    for (const std::size_t i : transition_) {
      transition[i] =
          i == kShape ? random.uniform() : x[0][i] + rise_[i] * std::log(random.uniform());
    }
    if (log_transition_density(seabed[0], x[0], transition) > kExcluded) return;
  }
  require(false, "the bounds leave no room for a transition layer. Widen them, or turn it off");
}

}  // namespace geoacoustic
