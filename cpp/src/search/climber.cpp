#include "search/climber.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

namespace geoacoustic {
namespace {

constexpr std::size_t kMostMedia = 60;  // in a scan: more would cost too much
constexpr std::size_t kCuts = 40;
constexpr double kFree = std::numeric_limits<double>::quiet_NaN();
constexpr double kInside = 1e-4;       // how far within a bound a coordinate stops
constexpr double kChanged = 1e-6;      // a step that the bounds changed by less is not pinned
constexpr double kFirstNudge = 0.002;  // towards the admitted region, doubled until it is reached
constexpr int kNudges = 8;             // which then span half of the bounds
constexpr double kLeastKept = 0.3;     // of a layer's delay, in one step
// An interface is worth its contrast, and less if the layer is too thin to part its two echoes.
constexpr double kLeastContrast = 0.003;
constexpr double kResolvedDelay = 0.015;
constexpr double kHalfSpaceDelay = 0.05;  // its weight in a merger, as that of a thin layer
// Marquardt's schedule. The damping is in units of the prior's precision.
constexpr double kFirstDamping = 3;
constexpr double kLeastDamping = 0.3;
constexpr double kMostDamping = 1e5;
constexpr double kEasing = 0.3;
constexpr double kStiffening = 6;
constexpr double kGainToCome = 3;      // times the last step's, if the gains fall geometrically
constexpr double kEchoPrecision = 30;  // of a new step in ln(impedance): a deviation of 0.18
// Deviations in the logarithm of a choice's worth, so that repeated climbs differ.
constexpr double kJitter = 0.3;
constexpr double kExchangeJitter = 0.5;
constexpr double kShakeJitter = 1;
constexpr double kTruncatedShare = 0.4;  // of shakes, which drop all below some interface

// Gives medium i the coordinates nearest to x that the prior admits, changing the stiffness first.
bool assign_nearest(const Space& space, State& state, std::size_t i, Coordinates& x) {
  const Prior& prior = space.prior();
  if (space.assign(state, i, x)) return true;
  for (int doubling = 0; doubling < kNudges; ++doubling) {
    const double reach = std::ldexp(kFirstNudge, doubling);
    for (const std::size_t p : {kStiffness, kWeight}) {
      for (const double change : {reach, -reach}) {
        Coordinates near = x;
        near[p] += change;
        if (!prior.is_free(p) || !space.assign(state, i, near)) continue;
        x = near;
        return true;
      }
    }
  }
  return false;
}

// Moves a transition layer's seafloor towards its foot, until the prior admits it.
void confine_transition(const Prior& prior, State& state) {
  for (const std::size_t i : prior.transition_parameters()) {
    double& value = state.transition[i];
    value = std::clamp(value, kInside, 1 - kInside);
    if (i != kShape && (state.x[0][i] - value) / prior.rise(i) < 0) value = state.x[0][i];
  }
  const Transition wanted = state.transition;
  const auto admitted = [&] {
    return prior.log_transition_density(state.media[0], state.x[0], state.transition) > kImpossible;
  };
  for (int doubling = 0; doubling <= kNudges && !admitted(); ++doubling) {
    // The stiffness first, since the data fix the seafloor's weight far better.
    const double share = std::ldexp(1, doubling - kNudges);
    for (const std::size_t i : {kStiffness, kWeight}) {
      state.transition = wanted;
      state.transition[kStiffness] = std::lerp(wanted[kStiffness], state.x[0][kStiffness], share);
      state.transition[i] = std::lerp(wanted[i], state.x[0][i], share);
      if (admitted()) return;
    }
  }
}

// Takes the step as far as the prior allows, and pins each part of it that had to be changed.
// Returns how many pins are new, or -1 if there is no way.
int displace_within(const Space& space, State& state, const double* step,
                    std::vector<double>& pins) {
  const Prior& prior = space.prior();
  int added = 0;
  std::size_t at = space.transition().size();
  const auto pin = [&](double change) {
    added += std::isnan(pins[at]) ? 1 : 0;
    pins[at] = change;
  };
  const double deepest = prior.settings().max_depth;
  double room = deepest;
  for (std::size_t i = 0; i < state.media.size(); ++i) {
    const Coordinates before = state.x[i];
    Coordinates wanted = before;
    for (std::size_t own = at; const std::size_t p : prior.free_properties()) {
      wanted[p] += step[own++];
    }
    const double top = deepest - room;
    const double thickness = i < state.interfaces() ? state.media[i].thickness : room;
    Coordinates x = prior.clamped(top + thickness / 2, wanted, kInside);
    if (!assign_nearest(space, state, i, x)) return -1;
    for (const std::size_t p : prior.free_properties()) {
      if (std::abs(x[p] - wanted[p]) > kChanged) pin(x[p] - before[p]);
      ++at;
    }
    if (i == state.interfaces()) break;
    const double delay = state.delay(i);
    const double allowed = std::min(std::max(delay + step[at], kLeastKept * delay),
                                    room * (1 - kInside) * state.vertical_slowness[i]);
    if (std::abs(allowed - delay - step[at]) > kChanged) pin(allowed - delay);
    state.set_delay(i, allowed);
    room -= state.media[i].thickness;
    ++at;
  }
  for (double& unknown : state.unknowns) {
    const double allowed = std::clamp(unknown + step[at], kInside, 1 - kInside);
    if (std::abs(allowed - unknown - step[at]) > kChanged) pin(allowed - unknown);
    unknown = allowed;
    ++at;
  }
  if (!space.transition().empty() && state.interfaces() > 0) {
    const Transition before = state.transition;
    for (at = 0; const std::size_t i : space.transition()) state.transition[i] += step[at++];
    confine_transition(prior, state);
    for (at = 0; const std::size_t i : space.transition()) {
      const double change = state.transition[i] - before[i];
      if (std::abs(change - step[at]) > kChanged) pin(change);
      ++at;
    }
  }
  state.log_prior = space.log_prior(state);
  return state.log_prior > kImpossible ? added : -1;
}

// Splits the medium that holds `depth` there, and returns the lower part's index.
std::size_t split_at_depth(State& state, double depth) {
  std::size_t i = 0;
  for (; i < state.interfaces() && depth > state.media[i].thickness; ++i) {
    depth -= state.media[i].thickness;
  }
  state.split(i);
  if (i + 1 < state.interfaces()) state.media[i + 1].thickness -= depth;
  state.media[i].thickness = depth;
  return i + 1;
}

// Brings a seabed whose layers were split or merged back within the prior, if it can.
bool confine(const Space& space, State& state) {
  const std::vector<double> still(space.dimension(state.interfaces()));
  std::vector<double> pins(still.size(), kFree);
  return displace_within(space, state, still.data(), pins) >= 0;
}

// Merges two media at the interface that would be missed least, give or take `jitter` in the
// logarithm.
bool remove_interface(const Space& space, Random& random, State& state, double jitter) {
  if (state.interfaces() == 0) return false;
  std::size_t weakest = 0;
  double least = std::numeric_limits<double>::infinity();
  for (std::size_t i = 0; i < state.interfaces(); ++i) {
    const double thinner =
        std::min(state.delay(i), i + 1 < state.interfaces() ? state.delay(i + 1) : 1);
    const double worth = (state.contrast(i) + kLeastContrast) *
                         std::min(1.0, thinner / kResolvedDelay) *
                         std::exp(jitter * random.normal());
    if (worth < least) weakest = i;
    least = std::min(least, worth);
  }
  const bool last = weakest + 1 == state.interfaces();
  const double upper = state.delay(weakest);
  const double lower = last ? kHalfSpaceDelay : state.delay(weakest + 1);
  Coordinates x{};
  for (std::size_t p = 0; p < x.size(); ++p) {
    x[p] = std::lerp(state.x[weakest][p], state.x[weakest + 1][p], lower / (upper + lower));
  }
  state.erase(weakest);
  state.set_delay(weakest, last ? 0 : upper + lower);
  return assign_nearest(space, state, weakest, x);
}

}  // namespace

bool Climber::may_go_on() const { return walker_.record().evaluations < end_; }

Task<> Climber::ascend(State& state, double rival) {
  const Space& space = target_.space;
  double damping = kFirstDamping;
  for (int pass = 0; may_go_on(); ++pass) {
    const bool fitted = co_await walker_.fit(local_, state, damping);
    if (!fitted) co_return;
    double gain = 0;
    while (gain <= 0) {
      if (damping > kMostDamping) co_return;
      pins_.assign(space.dimension(state.interfaces()), kFree);
      int pinned = 1;
      for (int round = 0; round < 3 && pinned > 0; ++round) {
        step_ = state;
        pinned = local_.fit(space, state, 1, damping, pins_)
                     ? displace_within(space, step_, local_.peak(), pins_)
                     : -1;
      }
      if (pinned >= 0) {
        co_await walker_.evaluate(step_, state.log_likelihood);
        gain = step_.log_likelihood - state.log_likelihood;
      }
      damping = gain > 0 ? std::max(kEasing * damping, kLeastDamping) : kStiffening * damping;
    }
    std::swap(state, step_);
    if (pass > 0 && (gain < 1 || target_.score(state) + kGainToCome * gain < rival)) co_return;
  }
}

// The new interface has no contrast yet. The cuts move from one scan to the next, and the choice
// among them is partly random, so that repeated climbs differ.
Task<bool> Climber::add_interface(State& state) {
  constexpr double kProbe = LocalGaussian::kProbe;
  const double deepest = target_.space.prior().settings().max_depth;
  if (state.media.size() + 8 > kMostMedia) co_return false;
  const std::size_t cuts = std::min(kCuts, kMostMedia - state.media.size());
  const double offset = random_.uniform(0.05, 0.95);
  const double spacing = deepest / static_cast<double>(cuts);
  std::vector<std::size_t> below(cuts);
  State& fine = step_ = state;
  for (std::size_t cut = 0; cut < cuts; ++cut) {
    below[cut] = split_at_depth(fine, (static_cast<double>(cut) + offset) * spacing);
  }
  if (!target_.space.transition().empty()) {  // the cuts are close enough to stand in for it
    const Medium smooth =
        target_.space.prior().transition_layer(state.media[0], state.x[0], state.transition);
    double top = 0;
    for (Medium& part : std::span(fine.media).first(fine.interfaces())) {
      const double thickness = part.thickness;
      if (top + thickness / 2 > smooth.thickness) break;
      part = medium_within(smooth, top + thickness / 2);
      part.thickness = thickness;
      top += thickness;
    }
  }
  std::vector<Variation> variations;
  variations.reserve(fine.media.size());
  for (std::size_t i = 0; i < fine.media.size(); ++i) {
    variations.push_back({.index = i, .medium = fine.media[i]});
    variations.back().medium.density *= 1 + kProbe;
  }
  const std::size_t n = variations.size() + state.unknowns.size();
  Curvature& curvature = local_.curvature();
  curvature.reset(n);
  const auto cost = static_cast<int>(variations.size() / 2);  // roughly
  co_await walker_.linearise(fine, variations, curvature, cost);

  // An echo is a change of impedance in all that lies below.
  double slope = 0;
  double bend = 0;
  double best = 0;
  double chosen = 0;
  for (std::size_t i = variations.size(), cut = cuts; cut > 0 && i-- > 0;) {
    slope += curvature.gradient[i];
    bend += curvature.matrix[i * n + i];
    for (std::size_t j = i + 1; j < variations.size(); ++j) bend += 2 * curvature.matrix[j * n + i];
    if (i != below[cut - 1]) continue;
    const double promise =
        slope * slope / (bend + kEchoPrecision) * std::exp(kJitter * random_.normal());
    --cut;
    if (!(promise > best)) continue;
    best = promise;
    chosen = (static_cast<double>(cut) + offset) * spacing;
  }
  if (best == 0) co_return false;
  split_at_depth(state, chosen);
  co_return true;
}

Task<bool> Climber::improves(State& state, State& trial) {
  if (!confine(target_.space, trial)) co_return false;
  trial.log_likelihood = kImpossible;
  co_await ascend(trial, target_.score(state));
  if (!(target_.score(trial) > target_.score(state))) co_return false;
  std::swap(state, trial);
  co_return true;
}

Task<> Climber::climb(State& state) {
  const Space& space = target_.space;
  State trial;
  co_await ascend(state, kImpossible);
  for (bool better = true; better && may_go_on() && state.log_likelihood > kImpossible;) {
    trial = state;
    const bool full = std::cmp_equal(state.interfaces(), space.prior().settings().max_interfaces);
    better = !full || remove_interface(space, random_, trial, kExchangeJitter);
    if (better) better = co_await add_interface(trial);
    if (better) better = co_await improves(state, trial);
    trial = state;
    if (!remove_interface(space, random_, trial, kJitter)) continue;
    const bool simpler = co_await improves(state, trial);
    better = better || simpler;
  }
}

void shake(const Space& space, Random& random, State& state) {
  const auto fewest = static_cast<std::size_t>(space.prior().settings().min_interfaces);
  State trial = state;
  if (random.uniform() < kTruncatedShare && state.interfaces() > 0) {
    const std::size_t kept = random.below(state.interfaces());
    while (trial.interfaces() > kept) trial.erase(trial.interfaces());
    trial.media.back().thickness = 0;
  } else {
    for (bool again = true; again && trial.interfaces() > 0; again = random.coin()) {
      if (!remove_interface(space, random, trial, kShakeJitter)) return;
    }
  }
  while (trial.interfaces() < fewest) {
    split_at_depth(trial, random.uniform() * space.prior().settings().max_depth);
  }
  if (confine(space, trial)) state = std::move(trial);
}

}  // namespace geoacoustic
