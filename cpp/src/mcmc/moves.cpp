#include "mcmc/moves.hpp"

#include <array>
#include <cmath>
#include <cstdint>

namespace geoacoustic {
namespace {

constexpr std::size_t kUnknownStepSizes = 8;

// The first size of each kind of step, in coordinates that span the prior. Tuning multiplies them,
// so they only need to be within a factor of ten or so of the posterior's width.
constexpr double kPropertyStep = 0.05;
constexpr double kContrastStep = 0.02;
constexpr double kStiffnessStep = 0.02;
constexpr double kSpeedStep = 0.005;      // times the delay: a thick block's speed is known better
constexpr double kSpeedTradeStep = 0.05;  // likewise
constexpr double kInterfaceStep = 2e-4;   // times the contrast
constexpr double kUnknownStep = 0.005;
// What keeps those steps finite for a thin block, and for an interface without contrast.
constexpr double kLeastDelay = 0.03;
constexpr double kLeastStrength = 0.005;
constexpr double kHalfSpaceDelay = 0.1;  // the data fix its speed about as well as such a layer's
constexpr double kBlockGrowth = 0.35;    // the chance of one more medium: most blocks have one
constexpr int kNewtonPasses = 12;        // three or four are usual

enum StepSize : std::uint8_t {
  kComponent,
  kInterface,
  kSpeed,
  kSpeedTrade,
  kProperty,
  kBlockProperty = kProperty + kMaxProperties,
  kFixedThickness = kBlockProperty + kMaxProperties,
  kUnknown,
  kEnd = kUnknown + kUnknownStepSizes,
};
static_assert(kEnd <= kLangevinStep);

// Neighbouring media [first, last). A layer that the data do not need splits one that they do,
// and the two parts can then only move together.
struct Block {
  std::size_t first, last;
};

Block random_block(Random& random, std::size_t first, std::size_t end) {
  std::size_t last = first + 1;
  while (last < end && random.uniform() < kBlockGrowth) ++last;
  return {.first = first, .last = last};
}

double block_delay(const State& state, const Block& block) {
  double delay = 0;
  for (std::size_t i = block.first; i < block.last; ++i) {
    delay += i < state.interfaces() ? state.delay(i) : kHalfSpaceDelay;
  }
  return delay;
}

double shift_property(const Space& space, State& state, const Block& block, std::size_t property,
                      double step) {
  for (std::size_t i = block.first; i < block.last; ++i) {
    Coordinates x = state.x[i];
    x[property] += step;
    if (!space.assign(state, i, x)) return kImpossible;
  }
  return 0;
}

// Changes the stiffness, and finds the weight that keeps the impedance Z, by Newton's method.
// The map's Jacobian is the ratio of dZ/d(weight) before and after.
double shift_speed(const Space& space, State& state, const Block& block, double step) {
  const Prior& prior = space.prior();
  if (!prior.is_free(kWeight)) return shift_property(space, state, block, kStiffness, step);
  constexpr double kProbe = 1e-5;
  const auto impedance = [&](Coordinates x, double added_weight) {
    x[kWeight] += added_weight;
    const Medium medium = prior.medium(x);
    return medium.density / space.vertical_slowness(medium);
  };
  double jacobian = 1;
  for (std::size_t i = block.first; i < block.last; ++i) {
    const double wanted = state.impedance(i);
    Coordinates x = state.x[i];
    const double slope_before = (impedance(x, kProbe) - wanted) / kProbe;
    x[kStiffness] += step;
    double slope = 0;
    for (int pass = 0;; ++pass) {
      if (pass == kNewtonPasses || !(std::abs(x[kStiffness] - 0.5) <= 0.5) ||
          !(std::abs(x[kWeight] - 0.5) < 0.6)) {
        return kImpossible;
      }
      const double here = impedance(x, 0);
      slope = (impedance(x, kProbe) - here) / kProbe;
      const double correction = (wanted - here) / slope;
      x[kWeight] += correction;
      if (std::abs(correction) < kProbe || prior.law().weight_is_density) break;  // then linear
    }
    if (!space.assign(state, i, x)) return kImpossible;
    jacobian *= slope_before / slope;
  }
  return std::log(std::abs(jacobian));
}

double property(Proposer& proposer, State& state) {
  Random& random = proposer.random;
  const auto free = proposer.space.prior().free_properties();
  if (free.empty()) return kImpossible;
  const std::size_t which = free[random.below(free.size())];
  const std::size_t first = random.below(state.media.size());
  const Block block = random_block(random, first, state.media.size());
  return shift_property(proposer.space, state, block, which,
                        kPropertyStep * proposer.step(kProperty + which));
}

// All media below an interface together, which changes that one contrast alone.
double contrast(Proposer& proposer, State& state) {
  const std::size_t which = proposer.random.coin() ? kWeight : kStiffness;
  if (!proposer.space.prior().is_free(which)) return kImpossible;
  const Block block{.first = proposer.random.below(state.media.size()), .last = state.media.size()};
  return shift_property(proposer.space, state, block, which,
                        kContrastStep * proposer.step(kBlockProperty + which));
}

// One medium's stiffness at a fixed thickness, for data that know depths better than delays.
double stiffness(Proposer& proposer, State& state) {
  if (!proposer.space.prior().is_free(kStiffness)) return kImpossible;
  const std::size_t i = proposer.random.below(state.media.size());
  const double thickness = state.media[i].thickness;
  const double vertical_slowness = state.vertical_slowness[i];
  if (shift_property(proposer.space, state, {.first = i, .last = i + 1}, kStiffness,
                     kStiffnessStep * proposer.step(kFixedThickness)) == kImpossible) {
    return kImpossible;
  }
  state.media[i].thickness = thickness;
  return i < state.interfaces() ? std::log(state.vertical_slowness[i] / vertical_slowness) : 0;
}

double speed(Proposer& proposer, State& state) {
  if (!proposer.space.prior().is_free(kStiffness)) return kImpossible;
  const std::size_t first = proposer.random.below(state.media.size());
  const Block block = random_block(proposer.random, first, state.media.size());
  const double size = kSpeedStep / (block_delay(state, block) + kLeastDelay);
  return shift_speed(proposer.space, state, block, size * proposer.step(kSpeed));
}

// One block faster and the next slower, so that the mean speed down to deeper echoes stays.
double speed_trade(Proposer& proposer, State& state) {
  const std::size_t layers = state.interfaces();
  if (layers < 2 || !proposer.space.prior().is_free(kStiffness)) return kImpossible;
  const Block upper = random_block(proposer.random, proposer.random.below(layers - 1), layers - 1);
  const Block lower = random_block(proposer.random, upper.last, layers);
  const double upper_delay = block_delay(state, upper);
  const double lower_delay = block_delay(state, lower);
  const double step = kSpeedTradeStep * proposer.step(kSpeedTrade) / (upper_delay + lower_delay);
  const double ratio = shift_speed(proposer.space, state, upper, step * lower_delay);
  if (ratio == kImpossible) return kImpossible;
  return ratio + shift_speed(proposer.space, state, lower, -step * upper_delay);
}

// Neighbouring interfaces together. The weaker their echoes, the further they can go.
double interface(Proposer& proposer, State& state) {
  const std::size_t layers = state.interfaces();
  if (layers == 0) return kImpossible;
  const Block block = random_block(proposer.random, proposer.random.below(layers), layers);
  double strength = kLeastStrength;
  for (std::size_t i = block.first; i < block.last; ++i) strength += state.contrast(i);
  const double step = kInterfaceStep / strength * proposer.step(kInterface);
  state.set_delay(block.first, state.delay(block.first) + step);
  if (block.last < layers) state.set_delay(block.last, state.delay(block.last) - step);
  return 0;
}

// An unknown of the experiment, or a parameter of the transition layer.
double unknown(Proposer& proposer, State& state) {
  const auto transition = proposer.space.transition();
  const std::size_t own = state.unknowns.size();
  if (own + transition.size() == 0) return kImpossible;
  const std::size_t which = proposer.random.below(own + transition.size());
  double& value = which < own ? state.unknowns[which] : state.transition[transition[which - own]];
  value += kUnknownStep * proposer.step(kUnknown + which % kUnknownStepSizes);
  return 0;
}

double component(Proposer& proposer, State& state) {
  const double* rows = proposer.layout.components(proposer.tuning, state.interfaces());
  if (rows == nullptr) return kImpossible;
  const std::size_t n = proposer.space.dimension(state.interfaces());
  const double* direction = rows + n * proposer.random.below(n);
  return proposer.space.displace(state, direction, proposer.step(kComponent) / proposer.breadth)
             ? 0
             : kImpossible;
}

}  // namespace

std::span<const Move> moves() {
  static constexpr auto kMoves = std::to_array<Move>({
      {.name = "property", .weight = 1, .propose = property},
      {.name = "contrast", .weight = 0.5, .propose = contrast},
      {.name = "stiffness", .weight = 0.1, .propose = stiffness},
      {.name = "speed", .weight = 0.5, .propose = speed},
      {.name = "speed_trade", .weight = 0.2, .propose = speed_trade},
      {.name = "interface", .weight = 1, .propose = interface},
      {.name = "component", .weight = 0.4, .propose = component},
      {.name = "jump_from_prior",
       .weight = 2,
       .propose = jump_from_prior,
       .needs = Needs::kFreeCount},
      {.name = "jump_nearby", .weight = 2, .propose = jump_nearby, .needs = Needs::kFreeCount},
      {.name = "jump_step", .weight = 2, .propose = jump_step, .needs = Needs::kFreeCount},
      {.name = "jump_pair", .weight = 0.7, .propose = jump_pair},
      {.name = "unknown", .weight = 1, .propose = unknown, .needs = Needs::kUnknowns},
  });
  return kMoves;
}

}  // namespace geoacoustic
