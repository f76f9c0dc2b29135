// The way up to a peak, for the search that precedes sampling. None of it is reversible.
//
// Levenberg and Marquardt's method fits the layers that there are, sliding along the prior's
// bounds. Matching pursuit adds an interface where an echo would explain most of the residual, and
// one that does not pay for its parameters is taken out.
#pragma once

#include <cstdint>
#include <vector>

#include "mcmc/walker.hpp"

namespace geoacoustic {

class Climber {
 public:
  static constexpr std::int64_t kMostEvaluations = 1500;  // in one climb
  static constexpr std::int64_t kMostInAscent = 150;      // at a fixed layer count
  static constexpr std::int64_t kMostInStep = 10;         // trials of ever more damping

  // It starts nothing new after `allowed` evaluations. The default leaves room for a scan.
  Climber(const Target& target, Walker& walker, Random& random,
          std::int64_t allowed = kMostEvaluations - 60)
      : target_(target),
        walker_(walker),
        random_(random),
        end_(walker.record().evaluations + allowed) {}

  // Never lowers the target's score.
  Task<> climb(State& state);
  // Keeps the layer count, and gives up once it is too slow to pass the score `rival`.
  Task<> ascend(State& state, double rival);

 private:
  [[nodiscard]] bool may_go_on() const;
  Task<bool> add_interface(State& state);
  Task<bool> improves(State& state, State& trial);

  Target target_;
  Walker& walker_;
  Random& random_;
  std::int64_t end_;
  LocalGaussian local_;
  State step_;
  std::vector<double> pins_;
};

// Takes out some interfaces, so that the next climb may put others in their place.
void shake(const Space& space, Random& random, State& state);

}  // namespace geoacoustic
