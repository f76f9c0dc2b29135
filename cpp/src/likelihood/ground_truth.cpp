// Horizons and core samples.
#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <utility>

#include "geoacoustic/joint.hpp"
#include "geoacoustic/sediment.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

bool usable(const Pick& pick) { return std::isfinite(pick.value) && positive(pick.sigma); }

double log_normal(double miss, double sigma) {
  return -(miss * miss / (sigma * sigma) + std::log(2 * std::numbers::pi * sigma * sigma)) / 2;
}

}  // namespace

HorizonLikelihood::HorizonLikelihood(std::vector<Pick> times, double frequency)
    : times_(std::move(times)), frequency_(frequency) {
  require(std::ranges::all_of(times_, usable) && positive(frequency),
          "each horizon needs a time and a positive deviation");
}

double HorizonLikelihood::residuals(const Hypothesis& hypothesis, Residuals& found) const {
  struct Echo {
    double time, strength;
  };
  thread_local std::vector<Echo> echoes;
  echoes.clear();
  double time = 0;
  double total = 0;
  Medium above = at_frequency(hypothesis.seabed.front(), frequency_);
  for (const Medium& medium : hypothesis.seabed.subspan(1)) {
    const Medium below = at_frequency(medium, frequency_);
    const double rise = above.cp_gradient * above.thickness / above.cp;
    time += 2 * above.thickness / above.cp * (rise == 0 ? 1 : std::log1p(rise) / rise);
    const double ratio =
        below.cp * below.density /
        (above.cp * (1 + rise) * (above.density + above.density_gradient * above.thickness));
    echoes.push_back({.time = time, .strength = std::abs(ratio - 1) / (ratio + 1) + 1e-9});
    total += echoes.back().strength;
    above = below;
  }
  if (echoes.empty()) return kImpossible;
  found.clear();
  double sum = 0;
  for (const auto& [picked, sigma] : times_) {
    const Echo& nearest = *std::ranges::min_element(
        echoes, {}, [picked = picked](const Echo& echo) { return std::abs(picked - echo.time); });
    const double peak = log_normal(picked - nearest.time, sigma);
    double mass = 0;
    for (const Echo& echo : echoes) {
      mass += echo.strength * std::exp(log_normal(picked - echo.time, sigma) - peak);
    }
    sum += peak + std::log(mass / total);
    found.values.push_back(picked - nearest.time);
    found.weights.push_back(1 / sigma);
  }
  return sum;
}

double HorizonLikelihood::evaluate(const Hypothesis& hypothesis, double /*floor*/) const {
  thread_local Residuals unused;
  return residuals(hypothesis, unused);
}

CoreLikelihood::CoreLikelihood(std::vector<CoreSample> samples, double frequency)
    : samples_(std::move(samples)), frequency_(frequency) {
  require(positive(frequency) && std::ranges::all_of(samples_,
                                                     [](const CoreSample& sample) {
                                                       return sample.depth >= 0 &&
                                                              usable(sample.measured);
                                                     }),
          "each core sample needs a depth, a value and a positive deviation");
}

double CoreLikelihood::residuals(const Hypothesis& hypothesis, Residuals& found) const {
  const Seabed seabed = hypothesis.seabed;
  found.clear();
  double sum = 0;
  for (const CoreSample& sample : samples_) {
    std::size_t i = 0;
    double within = sample.depth;
    for (; i + 1 < seabed.size() && within >= seabed[i].thickness; ++i)
      within -= seabed[i].thickness;
    const Medium medium = at_frequency(
        i + 1 < seabed.size() ? medium_within(seabed[i], within) : seabed[i], frequency_);
    const double values[] = {medium.cp, medium.density, medium.alpha_p, medium.cs};
    found.values.push_back(sample.measured.value - values[static_cast<int>(sample.property)]);
    found.weights.push_back(1 / sample.measured.sigma);
    sum += log_normal(found.values.back(), sample.measured.sigma);
  }
  return sum;
}

double CoreLikelihood::evaluate(const Hypothesis& hypothesis, double /*floor*/) const {
  thread_local Residuals unused;
  return residuals(hypothesis, unused);
}

// An interface that passes a sample makes a step, which has no useful derivative.
double CoreLikelihood::linearise(const Hypothesis& hypothesis,
                                 std::span<const Variation> variations, double size,
                                 Curvature& curvature) const {
  thread_local std::vector<Variation> in_place;
  in_place.assign(variations.begin(), variations.end());
  for (auto& [index, medium] : in_place) {
    const double thickness = hypothesis.seabed[index].thickness;
    if (medium.density_gradient != 0) {  // a transition layer keeps its foot
      medium.cp_gradient *= medium.thickness / thickness;
      medium.density_gradient *= medium.thickness / thickness;
    }
    medium.thickness = thickness;
  }
  return Likelihood::linearise(hypothesis, in_place, size, curvature);
}

}  // namespace geoacoustic
