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
#include "mcmc/task.hpp"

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

// What a walker asks of the likelihood.
struct Request {
  Seabed seabed;
  std::span<const double> unknowns;
  std::span<const Variation> variations;
  Curvature* curvature = nullptr;  // null if only the value is wanted
  double value = 0;
  std::coroutine_handle<> waiting;  // for the value, if that is to come from a batch
};

// A walker's storage, which outlives it so that turns allocate nothing.
struct Workspace {
  State state, trial, jumped, undone;
  LocalGaussian here, there;
  std::vector<Medium> seabed;
  // What the likelihood remembers of the chain's seabed, and of the last one that it saw.
  std::vector<double> current, latest;
};

enum class Asking : std::uint8_t { kDirectly, kTimed, kInBatches };

class Walker {
 public:
  Walker(const Target& target, const TuningLayout& layout, const double* tuning, Random& random,
         Workspace& workspace, Asking asking)
      : target_(target),
        layout_(layout),
        tuning_(tuning),
        random_(random),
        own_(workspace),
        asking_(asking) {
    own_.current.clear();  // so that no checkpoint need hold the memory
  }

  Task<> evaluate(State& state, double floor);
  Task<bool> fit(LocalGaussian& gaussian, State& state, double damping, Held held = {});
  // Of the state's media as they are, counted as that many evaluations.
  Task<> linearise(State& state, std::span<const Variation> variations, Curvature& curvature,
                   int evaluations);

  Task<> take_moves(State& state, std::span<const double> cumulative_weights, std::size_t steps);
  Task<> take_langevin_steps(State& state, std::size_t steps);
  Task<> take_refitted_jumps(State& state, std::size_t steps);
  Task<> take_peak_jumps(State& state, const PeakMixture& peaks, std::size_t steps);

  [[nodiscard]] const Record& record() const { return record_; }
  Request& request() { return request_; }
  Linearisation linearisation();

 private:
  // A single move, between its drawing and its verdict.
  struct Proposal {
    std::size_t move = 0, step_size = 0;
    bool open = false;  // whether it is worth an evaluation
    double floor = 0;   // the least log-likelihood that is accepted
  };
  struct Answer;

  Answer ask(Seabed seabed, const State& state, double floor,
             std::span<const Variation> variations = {}, Curvature* curvature = nullptr);
  void receive(State& state, int evaluations);
  void accept(State& state);
  Proposal propose(const State& state, State& trial, std::span<const double> cumulative_weights);
  [[nodiscard]] double draw_reach();
  Task<bool> refits(const State& state, State& trial);
  void tally(std::size_t move, std::size_t step_size, bool accepted);

  Target target_;
  const TuningLayout& layout_;
  const double* tuning_;
  Random& random_;
  Workspace& own_;
  Asking asking_;
  Request request_;
  Record record_;
};

}  // namespace geoacoustic
