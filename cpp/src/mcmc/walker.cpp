#include "mcmc/walker.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "geoacoustic/runtime.hpp"

namespace geoacoustic {
namespace {

constexpr double kSlack = 7;  // about the most that a refit changes the log-likelihood by chance
// A reach is a share of the prior's deviation. Beyond the longest, most steps would leave the
// prior.
constexpr double kFirstReach = 0.2;
constexpr double kLongestReach = 0.7;
constexpr double kReachSpread = 0.5;  // in its logarithm, since the right one differs by place
constexpr double kSizeByReach = 0.1;  // the power: steps across a valley stay nearly whole
constexpr double kRefitReach = 0.7;   // of that, since a jump must succeed along with its step

}  // namespace

Walker::Memory& Walker::memory() {
  thread_local Memory kept;
  return kept;
}

template <class Call>
double Walker::ask(const State& state, Call call) {
  using Clock = std::chrono::steady_clock;
  check_interrupt();
  const auto start = timed_ ? Clock::now() : Clock::time_point{};
  thread_local std::vector<Medium> storage;
  Memory& kept = memory();
  kept.latest = kept.current;
  const double value = call(Hypothesis{.seabed = target_.space.seabed(state, storage),
                                       .unknowns = state.unknowns,
                                       .memory = kept.latest});
  if (kept.current.empty()) kept.current = kept.latest;
  if (timed_) record_.in_likelihood += Clock::now() - start;
  return value;
}

// A failed forward model is an impossible seabed, and is counted.
void Walker::receive(State& trial, double log_likelihood, int evaluations) {
  record_.evaluations += evaluations;
  record_.failures += std::isnan(log_likelihood) ? 1 : 0;
  trial.log_likelihood = std::isnan(log_likelihood) ? kImpossible : log_likelihood;
}

void Walker::evaluate(State& state, double floor) {
  const auto call = [&](const Hypothesis& trial) {
    return target_.likelihood.evaluate(trial, floor);
  };
  receive(state, ask(state, call), 1);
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
Proposal Walker::propose(const State& state, State& trial,
                         std::span<const double> cumulative_weights) {
  const double pick = random_.uniform() * cumulative_weights.back();
  const auto move = static_cast<std::size_t>(std::ranges::lower_bound(cumulative_weights, pick) -
                                             cumulative_weights.begin());
  Proposer proposer{.space = target_.space,
                    .layout = layout_,
                    .tuning = tuning_,
                    .random = random_,
                    .breadth = 1 / std::sqrt(target_.beta)};
  trial = state;
  const double log_ratio = moves()[move].propose(proposer, trial);
  Proposal proposal{.move = move, .step_size = proposer.step_size};
  if (log_ratio == kImpossible) return proposal;
  trial.log_prior = target_.space.log_prior(trial);
  const double odds = log_ratio + trial.log_prior - state.log_prior;
  if (!(odds > kImpossible)) return proposal;
  const double threshold = std::log(random_.uniform()) - odds;
  // A chain that starts where the data are impossible walks the prior until they are not.
  proposal.open = state.log_likelihood > kImpossible || threshold <= 0;
  proposal.floor = target_.score(state) + target_.complexity(trial) + threshold / target_.beta;
  return proposal;
}

bool Walker::settle(State& state, State& trial, const Proposal& proposal) {
  const bool accepted = proposal.open && trial.log_likelihood >= proposal.floor;
  tally(proposal.move, proposal.step_size, accepted);
  if (accepted) std::swap(state, trial);
  return accepted;
}

void Walker::take_moves(State& state, std::span<const double> cumulative_weights,
                        std::size_t steps) {
  thread_local State trial;
  for (std::size_t step = 0; step < steps; ++step) {
    const Proposal proposal = propose(state, trial, cumulative_weights);
    if (proposal.open) evaluate(trial, proposal.floor);
    if (settle(state, trial, proposal)) memory().current = memory().latest;
  }
}

bool Walker::fit(LocalGaussian& gaussian, State& state, double damping, Held held) {
  const auto variations = gaussian.vary(target_.space, state, held);
  const double value = ask(state, [&](const Hypothesis& trial) {
    return target_.likelihood.linearise(trial, variations, LocalGaussian::kProbe,
                                        gaussian.curvature());
  });
  receive(state, value, gaussian.curvature().evaluations);
  return state.log_likelihood > kImpossible &&
         gaussian.fit(target_.space, state, target_.beta, damping);
}

// How far a step goes where the data say nothing, as a share of the prior's deviation.
double Walker::draw_reach() {
  return std::min(kLongestReach, kFirstReach * tuning_[kLangevinStep] *
                                     std::exp(random_.uniform(-kReachSpread, kReachSpread)));
}

void Walker::take_langevin_steps(State& state, std::size_t steps) {
  thread_local State trial;
  thread_local LocalGaussian here;
  thread_local LocalGaussian there;
  if (steps == 0) return;
  const double reach = draw_reach();
  const double size = std::pow(reach / kLongestReach, kSizeByReach);
  const double damping = size * size / (reach * reach);
  if (!fit(here, state, damping)) return;
  for (std::size_t step = 0; step < steps; ++step) {
    trial = state;
    bool accepted = target_.space.displace(trial, here.propose(size, random_), 1);
    if (accepted) {
      trial.log_prior = target_.space.log_prior(trial);
      accepted = trial.log_prior > kImpossible && fit(there, trial, damping) &&
                 std::log(random_.uniform()) <
                     target_.beta * (trial.log_likelihood - state.log_likelihood) +
                         trial.log_prior - state.log_prior + here.log_ratio(there, size);
    }
    tally(moves().size() + 1, kLangevinStep, accepted);
    if (!accepted) continue;
    std::swap(state, trial);
    std::swap(here, there);
    memory().current = memory().latest;
  }
}

void Walker::take_peak_jumps(State& state, const PeakMixture& peaks, std::size_t steps) {
  thread_local State trial;
  if (peaks.empty() || steps == 0) return;
  const Space& space = target_.space;
  auto here = peaks.at(space, state);
  for (std::size_t step = 0; step < steps && here.log_value > kImpossible; ++step) {
    if (!peaks.draw(space, random_, trial)) continue;
    const auto there = peaks.at(space, trial);
    const double odds = trial.log_prior - state.log_prior + here.log_value - there.log_value;
    const double floor = target_.score(state) + target_.complexity(trial) +
                         (std::log(random_.uniform()) - odds) / target_.beta;
    evaluate(trial, floor);
    if (!(trial.log_likelihood > floor)) continue;
    record_.peak_changes += there.peak != here.peak ? 1 : 0;
    record_.jumped = true;
    here = there;
    std::swap(state, trial);
    memory().current = memory().latest;
  }
}

// A plain birth is accepted only if the data hardly notice it. Here a Gauss-Newton step of all the
// other parameters makes up for it. The way back is the opposite jump, and then the opposite step.
bool Walker::refits(const State& state, State& trial) {
  thread_local State jumped;
  thread_local State undone;
  thread_local LocalGaussian forth;
  thread_local LocalGaussian back;
  const Space& space = target_.space;
  jumped = state;
  const auto jump = start_jump(space, random_, jumped);
  if (!jump || !(space.log_prior(jumped) > kImpossible)) return false;
  const Held held = jump->birth ? jump->held : Held{};
  const Held held_back = jump->birth ? Held{} : jump->held;
  const double damping = std::pow(kRefitReach * draw_reach(), -2);
  if (!fit(forth, jumped, damping, held)) return false;
  const double* step = forth.propose(1, random_);
  trial = jumped;
  undone = state;
  if (!space.displace(trial, step, 1, held) || !space.displace(undone, step, 1, held_back)) {
    return false;
  }
  trial.log_prior = space.log_prior(trial);
  if (!(trial.log_prior > kImpossible && space.log_prior(undone) > kImpossible)) return false;
  const double odds = trial.log_prior - state.log_prior +
                      (jump->birth ? log_birth_ratio(space, *jump, state, jumped, trial)
                                   : -log_birth_ratio(space, *jump, trial, undone, state));
  // Delayed acceptance: the part of the ratio beyond kSlack is tested before the second fit.
  const double floor = target_.score(state) + target_.complexity(trial) +
                       (std::log(random_.uniform()) - kSlack - odds) / target_.beta;
  evaluate(trial, floor);
  if (!(trial.log_likelihood >= floor) || !fit(back, undone, damping, held_back)) return false;
  const double gain = odds + target_.beta * (target_.score(trial) - target_.score(state));
  return std::log(random_.uniform()) < std::clamp(gain, -kSlack, kSlack) + forth.log_ratio(back, 1);
}

void Walker::take_refitted_jumps(State& state, std::size_t steps) {
  thread_local State trial;
  if (state.log_likelihood == kImpossible) return;
  for (std::size_t step = 0; step < steps; ++step) {
    const bool accepted = refits(state, trial);
    tally(moves().size(), kStepSizes, accepted);
    if (!accepted) continue;
    std::swap(state, trial);
    memory().current = memory().latest;
  }
}

}  // namespace geoacoustic
