// The reversible-jump moves. Each changes a state in place and returns the log of its proposal
// ratio, Jacobian included, or kImpossible to reject at once.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "mcmc/state.hpp"
#include "mcmc/tuning.hpp"

namespace geoacoustic {

struct Proposer {
  const Space& space;
  const TuningLayout& layout;
  const double* tuning;
  Random& random;
  double breadth;                      // of the tempered posterior, roughly
  std::size_t step_size = kStepSizes;  // the one that the move used, if any

  // Symmetric, and heavy-tailed because the right size differs from layer to layer.
  double step(std::size_t index) {
    step_size = index;
    return tuning[index] * breadth * random.cauchy();
  }
};

enum class Needs : std::uint8_t { kNothing, kFreeCount, kUnknowns };

struct Move {
  const char* name;
  double weight;
  double (*propose)(Proposer& proposer, State& state);
  Needs needs = Needs::kNothing;
};

std::span<const Move> moves();

// In jumps.cpp: a birth or a death, with equal chance.
double jump_from_prior(Proposer& proposer, State& state);
double jump_nearby(Proposer& proposer, State& state);
double jump_step(Proposer& proposer, State& state);
double jump_pair(Proposer& proposer, State& state);

// A birth or a death whose other parameters are then fitted again, with the new medium held.
struct Jump {
  bool birth;
  std::size_t upper;  // of the two parts, in the seabed that has both
  Held held;
};
// Makes the jump in place. Empty if the prior excludes it.
std::optional<Jump> start_jump(const Space& space, Random& random, State& state);
// The log of the proposal ratio for the birth that made `born` from `before`, and ended at `after`.
double log_birth_ratio(const Space& space, const Jump& jump, const State& before, const State& born,
                       const State& after);

}  // namespace geoacoustic
