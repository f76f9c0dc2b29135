// A sweep in which all chains propose together, so that a device or a user's function sees the
// whole population in one call. Each chain draws the random numbers that it would draw alone.
#include <deque>

#include "geoacoustic/runtime.hpp"
#include "mcmc/parts.hpp"

namespace geoacoustic {
namespace {

constexpr std::size_t kChainsPerTask = 128;

}  // namespace

struct Sampler::Parts::Turn {
  std::size_t chain;
  Random random;
  Walker walker;
  State state, trial;
  Proposal proposal;

  Turn(Parts& parts, std::size_t index)
      : chain(index),
        random(parts.stream(index)),
        walker(parts.walker_for(index, random, false)),
        state(parts.states[index]) {}
};

void Sampler::Parts::evaluate_trials(std::deque<Turn>& turns, int threads) const {
  std::vector<Medium> media;
  std::vector<Medium> storage;
  std::vector<std::int64_t> offsets{0};
  std::vector<double> unknowns;
  for (const Turn& turn : turns) {
    if (!turn.proposal.open) continue;
    const Seabed seabed = space.seabed(turn.trial, storage);
    media.insert(media.end(), seabed.begin(), seabed.end());
    unknowns.insert(unknowns.end(), turn.trial.unknowns.begin(), turn.trial.unknowns.end());
    offsets.push_back(static_cast<std::int64_t>(media.size()));
  }
  if (media.empty()) return;
  std::vector<double> values(offsets.size() - 1);
  likelihood->evaluate_batch({.media = media, .offsets = offsets}, unknowns, values, threads);
  auto value = values.begin();
  for (Turn& turn : turns) {
    if (turn.proposal.open) turn.walker.receive(turn.trial, *value++, 1);
  }
}

void Sampler::Parts::evaluate_together(int threads) {
  std::deque<Turn> turns;
  for (std::size_t chain = first_owned; chain < last_owned; ++chain) {
    Turn& turn = turns.emplace_back(*this, chain);
    turn.trial = turn.state;
    turn.proposal.open = true;
  }
  evaluate_trials(turns, threads);
  for (const Turn& turn : turns) book(turn.chain, turn.walker, turn.trial, turn.random, false);
}

void Sampler::Parts::move_together(int threads) {
  std::deque<Turn> turns;
  for (std::size_t chain = first_owned; chain < last_owned; ++chain) {
    if (beta_of(chain) > 0) turns.emplace_back(*this, chain);
  }
  const Effort due = effort();
  for (std::size_t step = 0; step < due.steps; ++step) {
    parallel_for(
        (turns.size() + kChainsPerTask - 1) / kChainsPerTask, threads, [&](std::size_t task) {
          for (std::size_t i = task * kChainsPerTask;
               i < std::min(turns.size(), (task + 1) * kChainsPerTask); ++i) {
            Turn& turn = turns[i];
            turn.proposal = turn.walker.propose(turn.state, turn.trial, cumulative_weights);
          }
        });
    evaluate_trials(turns, threads);
    for (Turn& turn : turns) turn.walker.settle(turn.state, turn.trial, turn.proposal);
  }
  parallel_for(turns.size(), threads, [&](std::size_t i) {
    Turn& turn = turns[i];
    Walker::forget();
    finish_turn(turn.chain, turn.walker, turn.state);
    book(turn.chain, turn.walker, turn.state, turn.random, true);
  });
}

}  // namespace geoacoustic
