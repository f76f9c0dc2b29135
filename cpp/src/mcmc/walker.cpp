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

struct Walker::Answer : std::suspend_always {
  Walker& walker;

  [[nodiscard]] bool await_ready() const { return walker.asking_ != Asking::kInBatches; }
  void await_suspend(std::coroutine_handle<> waiting) const { walker.request_.waiting = waiting; }
};

Linearisation Walker::linearisation() {
  return {.hypothesis = {.seabed = request_.seabed,
                         .unknowns = request_.unknowns,
                         .memory = own_.latest},
          .variations = request_.variations,
          .size = LocalGaussian::kProbe,
          .curvature = *request_.curvature};
}

Walker::Answer Walker::ask(Seabed seabed, const State& state, double floor,
                           std::span<const Variation> variations, Curvature* curvature) {
  using Clock = std::chrono::steady_clock;
  request_.seabed = seabed;
  request_.unknowns = state.unknowns;
  request_.variations = variations;
  request_.curvature = curvature;
  own_.latest = own_.current;
  if (asking_ == Asking::kInBatches) return {{}, *this};
  check_interrupt();
  const auto start = asking_ == Asking::kTimed ? Clock::now() : Clock::time_point{};
  const Hypothesis hypothesis{.seabed = seabed, .unknowns = state.unknowns, .memory = own_.latest};
  request_.value =
      curvature == nullptr
          ? target_.likelihood.evaluate(hypothesis, floor)
          : target_.likelihood.linearise(hypothesis, variations, LocalGaussian::kProbe, *curvature);
  if (asking_ == Asking::kTimed) record_.in_likelihood += Clock::now() - start;
  return {{}, *this};
}

// A failed forward model is an impossible seabed, and is counted.
void Walker::receive(State& state, int evaluations) {
  if (own_.current.empty()) own_.current = own_.latest;
  record_.evaluations += evaluations;
  record_.failures += std::isnan(request_.value) ? 1 : 0;
  state.log_likelihood = std::isnan(request_.value) ? kImpossible : request_.value;
}

void Walker::accept(State& state) {
  std::swap(state, own_.trial);
  own_.current = own_.latest;
}

Task<> Walker::evaluate(State& state, double floor) {
  co_await ask(target_.space.seabed(state, own_.seabed), state, floor);
  receive(state, 1);
}

Task<> Walker::linearise(State& state, std::span<const Variation> variations, Curvature& curvature,
                         int evaluations) {
  co_await ask(state.media, state, kImpossible, variations, &curvature);
  receive(state, evaluations);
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
Walker::Proposal Walker::propose(const State& state, State& trial,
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

Task<> Walker::take_moves(State& state, std::span<const double> cumulative_weights,
                          std::size_t steps) {
  State& trial = own_.trial;
  for (std::size_t step = 0; step < steps; ++step) {
    const Proposal proposal = propose(state, trial, cumulative_weights);
    if (proposal.open) co_await evaluate(trial, proposal.floor);
    const bool accepted = proposal.open && trial.log_likelihood >= proposal.floor;
    tally(proposal.move, proposal.step_size, accepted);
    if (accepted) accept(state);
  }
}

Task<bool> Walker::fit(LocalGaussian& gaussian, State& state, double damping, Held held) {
  const auto variations = gaussian.vary(target_.space, state, held);
  co_await ask(target_.space.seabed(state, own_.seabed), state, kImpossible, variations,
               &gaussian.curvature());
  receive(state, gaussian.curvature().evaluations);
  co_return state.log_likelihood >
      kImpossible&& gaussian.fit(target_.space, state, target_.beta, damping);
}

// How far a step goes where the data say nothing, as a share of the prior's deviation.
double Walker::draw_reach() {
  return std::min(kLongestReach, kFirstReach * tuning_[kLangevinStep] *
                                     std::exp(random_.uniform(-kReachSpread, kReachSpread)));
}

Task<> Walker::take_langevin_steps(State& state, std::size_t steps) {
  State& trial = own_.trial;
  LocalGaussian& here = own_.here;
  LocalGaussian& there = own_.there;
  if (steps == 0) co_return;
  const double reach = draw_reach();
  const double size = std::pow(reach / kLongestReach, kSizeByReach);
  const double damping = size * size / (reach * reach);
  const bool fitted = co_await fit(here, state, damping);
  if (!fitted) co_return;
  for (std::size_t step = 0; step < steps; ++step) {
    trial = state;
    bool accepted = target_.space.displace(trial, here.propose(size, random_), 1);
    if (accepted) {
      trial.log_prior = target_.space.log_prior(trial);
      accepted = trial.log_prior > kImpossible;
    }
    if (accepted) accepted = co_await fit(there, trial, damping);
    accepted = accepted && std::log(random_.uniform()) <
                               target_.beta * (trial.log_likelihood - state.log_likelihood) +
                                   trial.log_prior - state.log_prior + here.log_ratio(there, size);
    tally(moves().size() + 1, kLangevinStep, accepted);
    if (!accepted) continue;
    accept(state);
    std::swap(here, there);
  }
}

Task<> Walker::take_peak_jumps(State& state, const PeakMixture& peaks, std::size_t steps) {
  State& trial = own_.trial;
  if (peaks.empty() || steps == 0) co_return;
  const Space& space = target_.space;
  auto here = peaks.at(space, state);
  for (std::size_t step = 0; step < steps && here.log_value > kImpossible; ++step) {
    if (!peaks.draw(space, random_, trial)) continue;
    const auto there = peaks.at(space, trial);
    const double odds = trial.log_prior - state.log_prior + here.log_value - there.log_value;
    const double floor = target_.score(state) + target_.complexity(trial) +
                         (std::log(random_.uniform()) - odds) / target_.beta;
    co_await evaluate(trial, floor);
    if (!(trial.log_likelihood > floor)) continue;
    record_.peak_changes += there.peak != here.peak ? 1 : 0;
    record_.jumped = true;
    here = there;
    accept(state);
  }
}

// A plain birth is accepted only if the data hardly notice it. Here a Gauss-Newton step of all the
// other parameters makes up for it. The way back is the opposite jump, and then the opposite step.
Task<bool> Walker::refits(const State& state, State& trial) {
  State& jumped = own_.jumped;
  State& undone = own_.undone;
  LocalGaussian& forth = own_.here;
  LocalGaussian& back = own_.there;
  const Space& space = target_.space;
  jumped = state;
  const auto jump = start_jump(space, random_, jumped);
  if (!jump || !(space.log_prior(jumped) > kImpossible)) co_return false;
  const Held held = jump->birth ? jump->held : Held{};
  const Held held_back = jump->birth ? Held{} : jump->held;
  const double damping = std::pow(kRefitReach * draw_reach(), -2);
  bool fitted = co_await fit(forth, jumped, damping, held);
  if (!fitted) co_return false;
  const double* step = forth.propose(1, random_);
  trial = jumped;
  undone = state;
  if (!space.displace(trial, step, 1, held) || !space.displace(undone, step, 1, held_back)) {
    co_return false;
  }
  trial.log_prior = space.log_prior(trial);
  if (!(trial.log_prior > kImpossible && space.log_prior(undone) > kImpossible)) co_return false;
  const double odds = trial.log_prior - state.log_prior +
                      (jump->birth ? log_birth_ratio(space, *jump, state, jumped, trial)
                                   : -log_birth_ratio(space, *jump, trial, undone, state));
  // Delayed acceptance: the part of the ratio beyond kSlack is tested before the second fit.
  const double floor = target_.score(state) + target_.complexity(trial) +
                       (std::log(random_.uniform()) - kSlack - odds) / target_.beta;
  co_await evaluate(trial, floor);
  if (!(trial.log_likelihood >= floor)) co_return false;
  fitted = co_await fit(back, undone, damping, held_back);
  if (!fitted) co_return false;
  const double gain = odds + target_.beta * (target_.score(trial) - target_.score(state));
  co_return std::log(random_.uniform()) <
      std::clamp(gain, -kSlack, kSlack) + forth.log_ratio(back, 1);
}

Task<> Walker::take_refitted_jumps(State& state, std::size_t steps) {
  State& trial = own_.trial;
  if (state.log_likelihood == kImpossible) co_return;
  for (std::size_t step = 0; step < steps; ++step) {
    const bool accepted = co_await refits(state, trial);
    tally(moves().size(), kStepSizes, accepted);
    if (accepted) accept(state);
  }
}

}  // namespace geoacoustic
