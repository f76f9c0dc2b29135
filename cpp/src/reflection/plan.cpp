#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "geoacoustic/reflection.hpp"
#include "geoacoustic/runtime.hpp"
#include "numerics/require.hpp"
#include "reflection/derivatives.hpp"
#include "reflection/group.hpp"
#include "reflection/planner.hpp"

namespace geoacoustic {
namespace {

// A band's frequencies, in runs that the kernel takes in one pass.
std::vector<std::vector<double>> frequency_runs(double centre, double width, int subfrequencies) {
  require(positive(centre) && width >= 0 && width < 2 * centre, "a band must lie above 0 Hz");
  if (subfrequencies == 1 || width == 0) return {{centre}};
  const int count = (subfrequencies + kernel::kMaxGroup - 1) / kernel::kMaxGroup;
  std::vector<std::vector<double>> runs(count);
  for (int i = 0; i < subfrequencies; ++i) {
    runs[i * count / subfrequencies].push_back(centre + width * (i / (subfrequencies - 1.0) - 0.5));
  }
  return runs;
}

template <class MakeGroup>
auto plan_bands(const Water& water, const Bands& bands, const Accuracy& accuracy, MakeGroup make) {
  require(positive(water.speed) && positive(water.density), "the water needs a speed and density");
  require(bands.widths.size() == bands.centres.size() && bands.subfrequencies >= 1,
          "each band needs a width and at least one frequency");
  require(positive(accuracy.tolerance) && accuracy.tolerance < 1,
          "the tolerance must be in (0, 1)");
  std::vector<ReflectionPlan::Groups> planned(bands.centres.size());
  for (std::size_t i = 0; i < planned.size(); ++i) {
    for (const auto& run :
         frequency_runs(bands.centres[i], bands.widths[i], bands.subfrequencies)) {
      planned[i].push_back(make(run));
    }
  }
  return planned;
}

}  // namespace

ReflectionPlan::ReflectionPlan(const Water& water, const Bands& bands,
                               std::span<const double> angles, const Accuracy& accuracy)
    : water_(water), receivers_(angles.size()) {
  require(!angles.empty(), "a plan needs at least one angle");
  Rule rule;
  for (const double angle : angles) {
    require(angle >= 0 && angle <= 90, "grazing angles must lie between 0 and 90 degrees");
    const double radians = angle * std::numbers::pi / 180;
    rule.vertical.emplace_back(std::sin(radians));
    specular_slowness_ += std::cos(radians) / water.speed / static_cast<double>(receivers_);
  }
  bands_ = plan_bands(water, bands, accuracy, [&](const std::vector<double>& run) {
    // Near grazing incidence, and in solids, resonances are too sharp for float.
    const bool single = float_may_serve(accuracy, run.back(), water.speed) &&
                        std::ranges::min(angles) >= 5 && !accuracy.shear;
    return FrequencyGroup::pack(water, run, rule, single, accuracy.tolerance);
  });
}

ReflectionPlan::ReflectionPlan(const Water& water, const Bands& bands,
                               std::span<const double> ranges, double height,
                               const Accuracy& accuracy)
    : water_(water), receivers_(ranges.size()) {
  require(!ranges.empty() && positive(height), "a plan needs a range and a positive height");
  for (const double range : ranges) {
    require(range == 0 || positive(range), "ranges must be finite and not negative");
    specular_slowness_ +=
        range / std::hypot(range, height) / water.speed / static_cast<double>(receivers_);
  }
  double weights = 0;
  bands_ = plan_bands(water, bands, accuracy, [&](const std::vector<double>& run) {
    auto group = plan_group({.water = water,
                             .frequencies = run,
                             .ranges = {ranges.begin(), ranges.end()},
                             .height = height},
                            accuracy);
    weights += static_cast<double>(group->cost().nodes * run.size() * receivers_);
    require(weights <= 1e8, "the plan needs more than 1e8 weights. Use fewer bands or ranges");
    return group;
  });
}

void ReflectionPlan::predict_band(Seabed seabed, std::size_t band, std::span<double> magnitude,
                                  double shift) const {
  predict_band(std::span<const Seabed>(&seabed, 1), band, magnitude, shift);
}

void ReflectionPlan::predict_band(std::span<const Seabed> seabeds, std::size_t band,
                                  std::span<double> magnitude, double shift) const {
  require(magnitude.size() == seabeds.size() * receivers_, "the output has the wrong size");
  std::ranges::fill(magnitude, 0);
  std::size_t frequencies = 0;
  for (const auto& group : bands_[band]) {
    group->add_power(seabeds, shift, magnitude);
    frequencies += group->setting().frequencies.size();
  }
  const double share = 1 / static_cast<double>(frequencies);
  for (double& value : magnitude) value = std::sqrt(value * share);
}

void ReflectionPlan::predict(const SeabedBatch& batch, std::span<double> magnitude,
                             int threads) const {
  require(magnitude.size() == batch.size() * bands() * receivers_, "the output has the wrong size");
  predict_each(batch, threads,
               [&](std::size_t i, std::size_t band, std::span<const double> values) {
                 std::ranges::copy(values, &magnitude[(i * bands() + band) * receivers_]);
               });
}

void ReflectionPlan::predict_each(const SeabedBatch& batch, int threads, const Take& take) const {
  const std::size_t together =
      std::clamp<std::size_t>(batch.size() / std::max(threads, 1), 1, kTogether);
  parallel_for((batch.size() + together - 1) / together, threads, [&](std::size_t task) {
    thread_local std::vector<double> magnitude;
    const std::size_t first = task * together;
    const std::size_t count = std::min(together, batch.size() - first);
    std::array<Seabed, kTogether> seabeds;
    for (std::size_t i = 0; i < count; ++i) seabeds[i] = batch[first + i];
    magnitude.resize(count * receivers_);
    for (std::size_t band = 0; band < bands(); ++band) {
      predict_band(std::span(seabeds).first(count), band, magnitude);
      for (std::size_t i = 0; i < count; ++i)
        take(first + i, band, {&magnitude[i * receivers_], receivers_});
    }
  });
}

void ReflectionPlan::differentiate_band(Seabed seabed, std::size_t band,
                                        std::span<const double> scale, const Derivatives& wanted,
                                        double shift) const {
  require(seabed.size() <= kernel::kMaxDifferentiatedMedia, "too many layers to differentiate");
  bands_[band][bands_[band].size() / 2]->differentiate(seabed, shift, scale, wanted);
}

void ReflectionPlan::coefficient(Seabed seabed, std::size_t band, std::span<Complex> values) const {
  require(values.size() == receivers_, "the output has the wrong size");
  std::copy_n(bands_.at(band).front()->coefficients(seabed).begin(), receivers_, values.begin());
}

ReflectionPlan::Cost ReflectionPlan::cost(std::size_t band) const {
  return bands_.at(band).back()->cost();
}

}  // namespace geoacoustic
