// The sampler's calls that serve the search. None of them leaves the posterior invariant.
#include <algorithm>

#include "geoacoustic/runtime.hpp"
#include "mcmc/parts.hpp"
#include "search/climber.hpp"
#include "search/mirror.hpp"

namespace geoacoustic {

void Sampler::redraw(std::size_t chain) {
  parts_->restart(chain, [&](State& state, Random& random) { parts_->draw(state, random); });
}

void Sampler::mirror(std::size_t chain) {
  parts_->restart(chain, [&](State& state, Random& random) {
    geoacoustic::mirror(parts_->space, parts_->likelihood->probe().water, random, state);
  });
}

void Sampler::shake(std::size_t chain) {
  parts_->restart(chain, [&](State& state, Random& random) {
    geoacoustic::shake(parts_->space, random, state);
  });
}

std::size_t Sampler::most_per_climb() const {
  const Parts& p = *parts_;
  const Probe probe = p.likelihood->probe();
  const bool echoes = probe.water.speed > 0 && p.space.unknowns() == probe.unknowns;
  const bool suits =
      echoes && !p.differences() && !p.prior.graded() && !p.prior.settings().increasing_impedance;
  return suits ? chains() * static_cast<std::size_t>(Climber::kMostEvaluations) : 0;
}

void Sampler::climb(double price, int threads) {
  Parts& p = *parts_;
  Target target = p.target(1);
  target.penalty = price;
  parallel_for(p.last_owned - p.first_owned, threads, [&](std::size_t i) {
    if (p.beta_of(p.first_owned + i) == 0) return;
    p.with_walker(p.first_owned + i, [&](Walker& walker, State& state, Random& random) {
      Climber(target, walker, random).climb(state);
      return false;
    });
  });
}

std::size_t Sampler::most_per_peak_search() const {
  const Parts& p = *parts_;
  const std::size_t fewest = p.space.dimension(p.prior.settings().min_interfaces);
  if (!p.likelihood->differentiable() || fewest > PeakMixture::kMostParameters) return 0;
  return chains() * (Climber::kMostInAscent + 2 * p.jacobian_cost() + Climber::kMostInStep);
}

void Sampler::find_peaks(std::span<double> rows, int threads) {
  Parts& p = *parts_;
  require(rows.size() == chains() * peak_size(), "each chain needs one row");
  std::ranges::fill(rows, 0);
  if (most_per_peak_search() == 0) return;
  parallel_for(p.last_owned - p.first_owned, threads, [&](std::size_t i) {
    const std::size_t chain = p.first_owned + i;
    const std::size_t parameters = p.space.dimension(p.states[chain].interfaces());
    if (p.beta_of(chain) == 0 || parameters > PeakMixture::kMostParameters) return;
    p.with_walker(chain, [&](Walker& walker, State& state, Random& random) {
      thread_local LocalGaussian fit;
      Climber(p.target(1), walker, random, Climber::kMostInAscent).ascend(state, kImpossible);
      if (walker.fit(fit, state, 1)) {
        PeakMixture::describe(p.space, state, fit, rows.subspan(chain * peak_size(), peak_size()));
      }
      return false;
    });
  });
}

}  // namespace geoacoustic
