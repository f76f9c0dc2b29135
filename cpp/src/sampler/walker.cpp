#include "sampler/walker.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace geoacoustic {
namespace {

constexpr int kJacobianCost = 4;  // evaluations

}  // namespace

Walker::Memory& Walker::memory() {
  thread_local Memory kept;
  return kept;
}

// A failed forward model is an impossible seabed, and is counted.
template <class Call>
void Walker::count(State& state, int evaluations, Call call) {
  using Clock = std::chrono::steady_clock;
  const auto start = timed_ ? Clock::now() : Clock::time_point{};
  Memory& kept = memory();
  kept.latest = kept.current;
  state.log_likelihood =
      call(Hypothesis{.seabed = state.media, .unknowns = state.unknowns, .memory = kept.latest});
  if (kept.current.empty()) kept.current = kept.latest;
  if (timed_) record_.in_likelihood += Clock::now() - start;
  record_.evaluations += evaluations;
  if (!std::isnan(state.log_likelihood)) return;
  ++record_.failures;
  state.log_likelihood = kImpossible;
}

void Walker::evaluate(State& state, double floor) {
  count(state, 1,
        [&](const Hypothesis& trial) { return target_.likelihood.evaluate(trial, floor); });
}

void Walker::tally(std::size_t move, std::size_t step_size, bool accepted) {
  TuningLayout::tally_step(record_.by_move.data(), move, accepted);
  if (step_size < kStepSizes) {
    TuningLayout::tally_step(record_.by_step_size.data(), step_size, accepted);
  } else {
    record_.jumped |= accepted;
  }
}

// Metropolis-Hastings-Green. The threshold is drawn first, so the likelihood can stop early.
bool Walker::accepts(const State& state, State& trial, double log_ratio) {
  if (log_ratio == kImpossible) return false;
  trial.log_prior = target_.space.log_prior(trial);
  const double odds = log_ratio + trial.log_prior - state.log_prior;
  if (!(odds > kImpossible)) return false;
  const double handicap = std::log(random_.uniform()) - odds;
  // A chain that starts where the data are impossible walks the prior until they are not.
  if (state.log_likelihood == kImpossible && handicap > 0) return false;
  const double floor = target_.score(state) + target_.complexity(trial) + handicap / target_.beta;
  evaluate(trial, floor);
  return trial.log_likelihood >= floor;
}

void Walker::take_moves(State& state, std::span<const double> cumulative_weights,
                        std::size_t steps) {
  thread_local State trial;
  for (std::size_t step = 0; step < steps; ++step) {
    const double pick = random_.uniform() * cumulative_weights.back();
    const auto move = static_cast<std::size_t>(std::ranges::lower_bound(cumulative_weights, pick) -
                                               cumulative_weights.begin());
    Proposer proposer{.space = target_.space,
                      .layout = layout_,
                      .tuning = tuning_,
                      .random = random_,
                      .breadth = 1 / std::sqrt(target_.beta)};
    trial = state;
    const bool accepted = accepts(state, trial, moves()[move].propose(proposer, trial));
    tally(move, proposer.step_size, accepted);
    if (!accepted) continue;
    std::swap(state, trial);
    memory().current = memory().latest;
  }
}

bool Walker::fit(LocalGaussian& gaussian, State& state) {
  count(state, kJacobianCost,
        [&, variations = gaussian.vary(target_.space, state)](const Hypothesis& trial) {
          return target_.likelihood.linearise(trial, variations, LocalGaussian::kProbe,
                                              gaussian.curvature());
        });
  return state.log_likelihood > kImpossible && gaussian.fit(target_.space, state, target_.beta);
}

void Walker::take_langevin_steps(State& state, std::size_t steps) {
  thread_local State trial;
  thread_local LocalGaussian here;
  thread_local LocalGaussian there;
  if (steps == 0 || !target_.likelihood.differentiable() || !fit(here, state)) return;
  for (std::size_t step = 0; step < steps; ++step) {
    const double size =
        std::min(1.0, 0.3 * tuning_[kLangevinStep] * std::exp(random_.uniform(-0.7, 0.7)));
    trial = state;
    bool accepted = here.propose(target_.space, size, random_, trial);
    if (accepted) {
      trial.log_prior = target_.space.log_prior(trial);
      accepted = trial.log_prior > kImpossible && fit(there, trial) &&
                 std::log(random_.uniform()) <
                     target_.beta * (trial.log_likelihood - state.log_likelihood) +
                         trial.log_prior - state.log_prior + here.log_ratio(there, size);
    }
    tally(moves().size(), kLangevinStep, accepted);
    if (!accepted) continue;
    std::swap(state, trial);
    std::swap(here, there);
    memory().current = memory().latest;
  }
}

}  // namespace geoacoustic
