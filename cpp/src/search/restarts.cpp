// The sampler's calls that serve the search. None of them leaves the posterior invariant.
#include <algorithm>

#include "geoacoustic/runtime.hpp"
#include "mcmc/parts.hpp"
#include "search/climber.hpp"
#include "search/mirror.hpp"

namespace geoacoustic {
namespace {

Task<bool> climb_from(Target target, Walker& walker, State& state, Random& random) {
  Climber climber(target, walker, random);
  co_await climber.climb(state);
  co_return false;
}

Task<bool> describe_peak(Target target, Walker& walker, State& state, Random& random,
                         std::span<double> row) {
  Climber climber(target, walker, random, Climber::kMostInAscent);
  co_await climber.ascend(state, kImpossible);
  LocalGaussian fit;
  const bool fitted = co_await walker.fit(fit, state, 1);
  if (fitted) PeakMixture::describe(target.space, state, fit, row);
  co_return false;
}

}  // namespace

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
  p.work_on_all(
      threads, [&](std::size_t chain) { return p.beta_of(chain) > 0; },
      [&](std::size_t /*chain*/, Walker& walker, State& state, Random& random) {
        return climb_from(target, walker, state, random);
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
  const auto wanted = [&](std::size_t chain) {
    return p.beta_of(chain) > 0 &&
           p.space.dimension(p.states[chain].interfaces()) <= PeakMixture::kMostParameters;
  };
  p.work_on_all(threads, wanted,
                [&](std::size_t chain, Walker& walker, State& state, Random& random) {
                  return describe_peak(p.target(1), walker, state, random,
                                       rows.subspan(chain * peak_size(), peak_size()));
                });
}

}  // namespace geoacoustic
