#include "search/mirror.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

namespace geoacoustic {
namespace {

constexpr int kCandidates = 300;           // prior draws, of which the closest is within about 1%
constexpr double kCoverShare = 0.35;       // of the twins, which gain a soft layer on top
constexpr double kThickestCover = 0.4;     // in delay, of which the whole prior has about one
constexpr double kSpeedByImpedance = 0.1;  // the power: in mud, impedance rises through density

struct Echo {
  double delay;
  double step;  // the impedance below over that above
};

// The best of some prior draws, for an impedance and, more loosely, a speed.
Coordinates closest_medium(const Space& space, double depth, double impedance, double speed,
                           Random& random) {
  Coordinates best{};
  double least = std::numeric_limits<double>::infinity();
  for (int draw = 0; draw < kCandidates; ++draw) {
    const Coordinates x = space.prior().draw_medium(depth, random);
    const Medium medium = space.prior().medium(x);
    const double miss =
        std::abs(std::log(medium.density / space.vertical_slowness(medium) / impedance)) +
        std::abs(std::log(medium.cp / speed));
    if (miss >= least) continue;
    least = miss;
    best = x;
  }
  return best;
}

// Each interface's echo, with delays counted from that of a strong one.
std::vector<Echo> echoes_about_pivot(const State& state, double water_impedance, Random& random,
                                     double& pivot) {
  std::vector<Echo> echoes;
  double sum = 0;
  double top = 0;
  for (std::size_t i = 0; i < state.media.size(); top += state.delay(i++)) {
    const double step = state.impedance(i) / (i > 0 ? state.impedance(i - 1) : water_impedance);
    echoes.push_back({.delay = top, .step = step});
    const double weight = std::pow(std::log(step), 4);
    sum += weight;
    if (random.uniform() * sum < weight) pivot = top;
  }
  for (Echo& echo : echoes) echo.delay -= pivot;
  return echoes;
}

void flip_some(std::vector<Echo>& echoes, Random& random) {
  const double chance = random.coin() ? 0 : random.uniform(0, 1.5);
  std::size_t certain = random.below(echoes.size());
  if (echoes[certain].delay == 0) certain = (certain + 1) % echoes.size();
  for (std::size_t i = 0; i < echoes.size(); ++i) {
    if (i == certain || random.uniform() < chance) echoes[i].delay = -echoes[i].delay;
  }
}

}  // namespace

void mirror(const Space& space, const Water& water, Random& random, State& state) {
  if (state.interfaces() == 0 || water.speed == 0) return;
  Medium sea;
  sea.cp = water.speed;
  const double water_impedance = water.density / space.vertical_slowness(sea);
  double pivot = 0;
  // A transition layer's rise makes no echo, so the water counts as that much heavier.
  const Coordinates seafloor = space.prior().seafloor(state.x[0], state.transition);
  const double rise = state.media[0].density / space.prior().medium(seafloor).density;
  std::vector<Echo> echoes = echoes_about_pivot(state, water_impedance * rise, random, pivot);
  State twin = state;
  if (std::cmp_less(state.interfaces(), space.prior().settings().max_interfaces) &&
      random.uniform() < kCoverShare) {
    // |R| does not time the strongest echo either: a soft layer may lie over it all.
    const double share = std::pow(echoes.front().step, random.uniform(0.3, 0.7));
    echoes.front().step /= share;
    echoes.push_back({.delay = -pivot - random.uniform(0, kThickestCover), .step = share});
    twin.split(0);
  } else {
    flip_some(echoes, random);
  }
  std::ranges::sort(echoes, {}, &Echo::delay);

  double top = 0;
  double impedance = water_impedance;
  for (std::size_t i = 0; i < echoes.size(); ++i) {
    impedance *= echoes[i].step;
    const double delay = i + 1 < echoes.size() ? echoes[i + 1].delay - echoes[i].delay : 0;
    // Keep the speed that lay at this delay before. Above the old seafloor there was none.
    double speed = water.speed * std::pow(impedance / water_impedance, kSpeedByImpedance);
    double left = pivot + echoes[i].delay + delay / 2;
    for (std::size_t j = 0; j < state.media.size() && left >= 0; ++j) {
      speed = state.media[j].cp;
      left -= state.delay(j);
    }
    if (!space.assign(twin, i, closest_medium(space, top, impedance, speed, random))) return;
    twin.set_delay(i, delay);
    impedance = twin.impedance(i);
    top += twin.media[i].thickness;
    if (top < space.prior().settings().max_depth) continue;
    while (twin.interfaces() > i) twin.erase(twin.interfaces());
    twin.media.back().thickness = 0;
    break;
  }
  for (const std::size_t i : {kStiffness, kWeight}) twin.transition[i] = twin.x[0][i];
  twin.log_prior = space.log_prior(twin);
  if (twin.log_prior > kImpossible) state = std::move(twin);
}

}  // namespace geoacoustic
