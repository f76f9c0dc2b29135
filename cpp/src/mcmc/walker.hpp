// One chain's turn between swaps: single moves, refitted jumps, and then Langevin steps.
#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "mcmc/langevin.hpp"
#include "mcmc/moves.hpp"
#include "mcmc/peaks.hpp"

namespace geoacoustic {

inline constexpr std::size_t kMaxMoves = 16;

// What a chain samples: prior * exp(beta * (log-likelihood - penalty * parameters)).
struct Target {
  const Space& space;
  const Likelihood& likelihood;
  double beta;
  double penalty;

  [[nodiscard]] double complexity(const State& state) const {
    return penalty * static_cast<double>(space.dimension(state.interfaces()));
  }
  [[nodiscard]] double score(const State& state) const {
    return state.log_likelihood - complexity(state);
  }
};

struct Record {
  std::int64_t evaluations = 0;
  std::int64_t failures = 0;
  std::array<std::int64_t, 2 * kStepSizes> by_step_size{};  // tried, accepted
  std::array<std::int64_t, 2 * kMaxMoves> by_move{};        // the two that need curvature come last
  std::int64_t peak_changes = 0;
  bool jumped = false;
  std::chrono::steady_clock::duration in_likelihood{};
};

// A single move, between its drawing and its verdict.
struct Proposal {
  std::size_t move = 0, step_size = 0;
  bool open = false;  // whether it is worth an evaluation
  double floor = 0;   // the least log-likelihood that is accepted
};

class Walker {
 public:
  Walker(const Target& target, const TuningLayout& layout, const double* tuning, Random& random,
         bool timed)
      : target_(target), layout_(layout), tuning_(tuning), random_(random), timed_(timed) {
    forget();  // so that no checkpoint need hold the memory
  }
  static void forget() { memory().current.clear(); }

  void evaluate(State& state, double floor);
  void take_moves(State& state, std::span<const double> cumulative_weights, std::size_t steps);
  // The same in three calls, for a likelihood that is evaluated elsewhere.
  Proposal propose(const State& state, State& trial, std::span<const double> cumulative_weights);
  void receive(State& trial, double log_likelihood, int evaluations);
  bool settle(State& state, State& trial, const Proposal& proposal);

  bool fit(LocalGaussian& gaussian, State& state, double damping, Held held = {});
  void take_langevin_steps(State& state, std::size_t steps);
  void take_refitted_jumps(State& state, std::size_t steps);
  void take_peak_jumps(State& state, const PeakMixture& peaks, std::size_t steps);

  [[nodiscard]] const Record& record() const { return record_; }

 private:
  // What the likelihood remembers of the chain's seabed, and of the last one that it saw.
  struct Memory {
    std::vector<double> current, latest;
  };
  static Memory& memory();

  template <class Call>
  double ask(const State& state, Call call);
  [[nodiscard]] double draw_reach();
  bool refits(const State& state, State& trial);
  void tally(std::size_t move, std::size_t step_size, bool accepted);

  Target target_;
  const TuningLayout& layout_;
  const double* tuning_;
  Random& random_;
  bool timed_;
  Record record_;
};

}  // namespace geoacoustic
