// The way up to a peak, for the search that precedes sampling. None of it is reversible.
//
// Levenberg and Marquardt's method fits the layers that there are, sliding along the prior's
// bounds. Matching pursuit adds an interface where an echo would explain most of the residual, and
// one that does not pay for its parameters is taken out.
#pragma once

#include <cstdint>

#include "sampler/walker.hpp"

namespace geoacoustic {

class Climber {
 public:
  static constexpr std::int64_t kMostEvaluations = 1500;  // in one climb

  Climber(const Target& target, Walker& walker, Random& random)
      : target_(target), walker_(walker), random_(random), start_(walker.record().evaluations) {}

  // Never lowers the target's score.
  void climb(State& state);

 private:
  [[nodiscard]] bool may_go_on() const;
  void ascend(State& state, double rival);
  bool add_interface(State& state);

  Target target_;
  Walker& walker_;
  Random& random_;
  std::int64_t start_;
};

// Takes out some interfaces, so that the next climb may put others in their place.
void shake(const Space& space, Random& random, State& state);

}  // namespace geoacoustic
