// Births and deaths. A birth splits a medium and keeps its delay, so the Jacobian is one.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numbers>

#include "mcmc/moves.hpp"

namespace geoacoustic {
namespace {

// Where the new medium's properties come from, and which media take them.
enum class Kind : std::uint8_t {
  kFromPrior,  // one part of the split medium is drawn afresh
  kNearby,     // one part differs a little from the other
  kStep,       // everything below differs a little, which adds one echo and changes no other
};

constexpr double kEdgeShare = 0.5;   // of births that fall near an existing interface
constexpr double kEdgeWidth = 0.02;  // in delay
constexpr double kFreshShare = 0.5;  // of refitted births whose medium comes from the prior
constexpr double kFaintContrast =
    0.03;  // about the noise on |R|: weaker echoes are alike in a death
// Cauchy widths of a new medium's difference from its neighbour. The data hardly feel the minor
// properties, so those can differ by more.
constexpr double kMajorOffset = 0.06;
constexpr double kMinorOffset = 0.2;

double cauchy_density(double x, double width) {
  return width / (std::numbers::pi * (x * x + width * width));
}

// The delay from the seafloor to the prior's greatest depth.
double total_delay(const Space& space, const State& state) {
  double depth = 0;
  double delay = 0;
  for (std::size_t i = 0; i < state.interfaces(); ++i) {
    depth += state.media[i].thickness;
    delay += state.delay(i);
  }
  return delay + (space.prior().settings().max_depth - depth) * state.vertical_slowness.back();
}

double delay_to_top(const State& state, std::size_t medium) {
  double delay = 0;
  for (std::size_t i = 0; i < medium; ++i) delay += state.delay(i);
  return delay;
}

// A strong echo is often two close ones, so half the births fall near an interface.
double draw_position(const Space& space, const State& state, Random& random) {
  if (random.uniform() >= kEdgeShare) return random.uniform() * total_delay(space, state);
  return delay_to_top(state, random.below(state.media.size())) + kEdgeWidth * random.cauchy();
}

double position_density(const Space& space, const State& state, double position) {
  double near = 0;
  double top = 0;
  for (std::size_t i = 0; i < state.media.size(); top += state.delay(i++)) {
    near += cauchy_density(position - top, kEdgeWidth);
  }
  return kEdgeShare * near / static_cast<double>(state.media.size()) +
         (position < total_delay(space, state) ? (1 - kEdgeShare) / total_delay(space, state) : 0);
}

// Deaths favour the interfaces whose echoes would be missed least.
double death_weight(const State& state, std::size_t i) {
  return 1 / (state.contrast(i) + kFaintContrast);
}

double total_death_weight(const State& state) {
  double sum = 0;
  for (std::size_t i = 0; i < state.interfaces(); ++i) sum += death_weight(state, i);
  return sum;
}

std::size_t draw_death(const State& state, Random& random) {
  double left = random.uniform() * total_death_weight(state);
  std::size_t i = 0;
  while (i + 1 < state.interfaces() && (left -= death_weight(state, i)) > 0) ++i;
  return i;
}

double offset_width(std::size_t property) {
  return property <= kWeight ? kMajorOffset : kMinorOffset;
}

Coordinates draw_offset(const Prior& prior, Random& random) {
  Coordinates offset{};
  for (const std::size_t i : prior.free_properties()) offset[i] = offset_width(i) * random.cauchy();
  return offset;
}

Coordinates difference(Coordinates a, const Coordinates& b) {
  for (std::size_t i = 0; i < a.size(); ++i) a[i] -= b[i];
  return a;
}

double log_offset_density(const Prior& prior, const Coordinates& offset) {
  double density = 1;
  for (const std::size_t i : prior.free_properties()) {
    density *= cauchy_density(offset[i], offset_width(i));
  }
  return std::log(density);
}

bool subtract(const Space& space, State& state, std::size_t first, std::size_t last,
              const Coordinates& offset) {
  for (std::size_t i = first; i < last; ++i) {
    if (!space.assign(state, i, difference(state.x[i], offset))) return false;
  }
  return true;
}

// Splits the medium that holds `position` there, and returns the upper part's index.
std::size_t split_at(State& state, double position) {
  std::size_t i = 0;
  for (; i < state.interfaces() && position > state.delay(i); ++i) position -= state.delay(i);
  state.split(i);
  if (i + 1 < state.interfaces()) state.set_delay(i + 1, state.delay(i) - position);
  state.set_delay(i, position);
  return i;
}

// Joins media i and i + 1, with the properties of the one that is not `dropped`.
void merge(State& state, std::size_t i, std::size_t dropped) {
  const double delay = i + 1 < state.interfaces() ? state.delay(i) + state.delay(i + 1) : 0;
  state.erase(dropped);
  state.set_delay(i, delay);
}

// The depth that picks the bounds for a medium drawn from the prior. Any function of the position
// will do, since birth and death share it.
double nominal_depth(const Space& space, double position) {
  return position * space.prior().settings().max_depth;
}

double birth(Proposer& proposer, State& state, Kind kind) {
  const Space& space = proposer.space;
  const Prior& prior = space.prior();
  Random& random = proposer.random;
  const double position = draw_position(space, state, random);
  if (position <= 0) return kImpossible;
  double log_forward = std::log(position_density(space, state, position));
  const std::size_t upper = split_at(state, position);
  const std::size_t born = kind == Kind::kStep || random.coin() ? upper + 1 : upper;
  if (kind == Kind::kFromPrior) {
    const Coordinates x = prior.draw_medium(nominal_depth(space, position), random);
    log_forward += prior.log_medium_density(nominal_depth(space, position), x);
    if (!space.assign(state, born, x)) return kImpossible;
  } else {
    const Coordinates offset = draw_offset(prior, random);
    log_forward += log_offset_density(prior, offset);
    if (!subtract(space, state, born, kind == Kind::kStep ? state.media.size() : born + 1,
                  offset)) {
      return kImpossible;
    }
  }
  return std::log(death_weight(state, upper) / total_death_weight(state)) - log_forward;
}

double death(Proposer& proposer, State& state, Kind kind) {
  const Space& space = proposer.space;
  const std::size_t upper = draw_death(state, proposer.random);
  const double log_forward = std::log(death_weight(state, upper) / total_death_weight(state));
  const double position = delay_to_top(state, upper + 1);
  const std::size_t dropped = kind == Kind::kStep || proposer.random.coin() ? upper + 1 : upper;
  const Coordinates offset = difference(state.x[dropped], state.x[2 * upper + 1 - dropped]);
  const double log_reverse =
      kind == Kind::kFromPrior
          ? space.prior().log_medium_density(nominal_depth(space, position), state.x[dropped])
          : log_offset_density(space.prior(), offset);
  merge(state, upper, dropped);
  if (kind == Kind::kStep && !subtract(space, state, upper + 1, state.media.size(), offset)) {
    return kImpossible;
  }
  return log_reverse + std::log(position_density(space, state, position)) - log_forward;
}

// Whether the prior allows this many more interfaces.
bool has_room(const Space& space, const State& state, int added) {
  const PriorSettings& settings = space.prior().settings();
  const int count = static_cast<int>(state.interfaces()) + added;
  return count >= settings.min_interfaces && count <= settings.max_interfaces;
}

double jump(Proposer& proposer, State& state, Kind kind) {
  if (proposer.random.coin()) {
    return has_room(proposer.space, state, 1) ? birth(proposer, state, kind) : kImpossible;
  }
  return has_room(proposer.space, state, -1) ? death(proposer, state, kind) : kImpossible;
}

}  // namespace

std::optional<Jump> start_jump(const Space& space, Random& random, State& state) {
  const bool birth = random.coin();
  if (!has_room(space, state, birth ? 1 : -1)) return std::nullopt;
  const double position = birth ? draw_position(space, state, random) : 1;
  if (position <= 0) return std::nullopt;
  const std::size_t upper = birth ? split_at(state, position) : draw_death(state, random);
  const std::size_t born = random.coin() ? upper + 1 : upper;
  const Held held{.properties = born, .delay = born == state.interfaces() ? upper : born};
  const Prior& prior = space.prior();
  if (!birth) {
    merge(state, upper, born);
  } else if (!space.assign(state, born,
                           random.uniform() < kFreshShare
                               ? prior.draw_medium(nominal_depth(space, position), random)
                               : difference(state.x[born], draw_offset(prior, random)))) {
    return std::nullopt;
  }
  return Jump{.birth = birth, .upper = upper, .held = held};
}

double log_birth_ratio(const Space& space, const Jump& jump, const State& before, const State& born,
                       const State& after) {
  const Prior& prior = space.prior();
  const double position = delay_to_top(born, jump.upper + 1);
  const Coordinates& x = born.x[jump.held.properties];
  const double fresh = std::exp(prior.log_medium_density(nominal_depth(space, position), x));
  const double nearby = std::exp(log_offset_density(prior, difference(x, before.x[jump.upper])));
  return std::log(
      death_weight(after, jump.upper) / total_death_weight(after) /
      (position_density(space, before, position) * std::lerp(nearby, fresh, kFreshShare)));
}

double jump_from_prior(Proposer& proposer, State& state) {
  return jump(proposer, state, Kind::kFromPrior);
}

double jump_nearby(Proposer& proposer, State& state) {
  return jump(proposer, state, Kind::kNearby);
}

double jump_step(Proposer& proposer, State& state) { return jump(proposer, state, Kind::kStep); }

// A death and then a birth, which moves an interface anywhere even when the count is fixed.
double jump_pair(Proposer& proposer, State& state) {
  if (state.interfaces() == 0) return kImpossible;
  const auto any_kind = [&] { return static_cast<Kind>(proposer.random.below(3)); };
  const double ratio = death(proposer, state, any_kind());
  return ratio == kImpossible ? ratio : ratio + birth(proposer, state, any_kind());
}

}  // namespace geoacoustic
