#include "geoacoustic/dispersion.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "likelihood/curvature.hpp"
#include "likelihood/emission_times.hpp"
#include "likelihood/terms.hpp"

namespace geoacoustic {
namespace {

double width(const Interval& interval) { return interval[1] - interval[0]; }

template <class T>
double mean(std::span<T> values) {
  return std::reduce(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

}  // namespace

struct DispersionLikelihood::Scratch {
  std::vector<double> slowness, residuals;
  std::vector<AutoregressiveNoise::Series> series;
  Geometry geometry{};
  std::size_t node = 0;  // the likeliest of the emission times' coefficients
};

DispersionLikelihood::Scratch& DispersionLikelihood::scratch() {
  thread_local Scratch kept;
  return kept;
}

DispersionLikelihood::DispersionLikelihood(DispersionPlan plan, std::vector<double> times,
                                           AutoregressiveNoise noise, Interval range,
                                           Interval shift, bool sheared)
    : plan_(std::move(plan)),
      times_(std::move(times)),
      noise_(std::move(noise)),
      range_(range),
      shift_(shift) {
  if (times_.size() != plan_.size() || noise_.size() != plan_.size() || !(width(range) >= 0) ||
      !(width(shift) >= 0)) {
    throw std::invalid_argument("each point needs a time, and each interval must be in order");
  }
  const auto [earliest, latest] = std::ranges::minmax(times_);
  const double reach = std::max(0.05, (latest - earliest) / 2);
  if (sheared && width(shift) > reach / 2) reach_ = reach;
  mean_time_ = mean(std::span(times_));
}

DispersionLikelihood::DispersionLikelihood(DispersionPlan plan, std::vector<double> times,
                                           AutoregressiveNoise noise, Interval range,
                                           std::vector<std::size_t> emissions)
    : DispersionLikelihood(std::move(plan), std::move(times), std::move(noise), range, Interval{},
                           false) {
  emission_ = std::make_shared<EmissionTimes>(noise_, std::move(emissions));
}

std::size_t DispersionLikelihood::unknowns() const {
  return (width(range_) > 0 ? 1 : 0) + (width(shift_) > 0 ? 1 : 0);
}

DispersionLikelihood::Geometry DispersionLikelihood::geometry(
    std::span<const double> unknowns, std::span<const double> slowness) const {
  if (unknowns.size() != this->unknowns()) throw std::invalid_argument("unknowns are missing");
  return {.range = timing().range(unknowns.data()),
          .shift = timing().shift(unknowns.data(), mean(slowness))};
}

kernel::Timing DispersionLikelihood::timing() const {
  return {.range_low = range_[0],
          .range_width = width(range_),
          .shift_low = shift_[0],
          .shift_high = shift_[1],
          .reach = reach_,
          .mean_time = mean_time_};
}

double DispersionLikelihood::evaluate(const Hypothesis& hypothesis, Scratch& scratch) const {
  scratch.slowness.resize(times_.size());
  scratch.residuals.resize(times_.size());
  if (!plan_.solve(hypothesis.seabed, hypothesis.memory, scratch.slowness)) return kImpossible;
  const auto [range, shift] = scratch.geometry = geometry(hypothesis.unknowns, scratch.slowness);
  if (shift < shift_[0] || shift > shift_[1]) return kImpossible;
  for (std::size_t i = 0; i < times_.size(); ++i) {
    scratch.residuals[i] = times_[i] - range * scratch.slowness[i] - shift;
  }
  if (emission_) return emission_->log_likelihood(scratch.residuals, scratch.series, scratch.node);
  return noise_.log_likelihood(scratch.residuals, scratch.series);
}

double DispersionLikelihood::evaluate(const Hypothesis& hypothesis, double /*floor*/) const {
  return evaluate(hypothesis, scratch());
}

double DispersionLikelihood::residuals(const Hypothesis& hypothesis, Residuals& found) const {
  const double value = evaluate(hypothesis, scratch());
  if (!std::isfinite(value)) return value;
  found.clear();
  found.values = scratch().residuals;
  if (emission_) emission_->remove(std::span(found.values), scratch().node);
  for (const auto& series : scratch().series) {
    found.weights.insert(found.weights.end(), series.length, series.weight);
    found.lags.push_back(0);
    found.lags.insert(found.lags.end(), series.length - 1, series.coefficient);
  }
  const std::vector<double>& errors = noise_.errors();
  for (std::size_t i = 0; i < errors.size(); ++i) {
    found.weights[i] /= errors[i];
    if (i > 0) found.lags[i] *= errors[i] / errors[i - 1];
  }
  return value;
}

double DispersionLikelihood::linearise(const Hypothesis& hypothesis,
                                       std::span<const Variation> variations, double size,
                                       Curvature& curvature) const {
  thread_local Residuals found;
  thread_local AlignedVector<float> rows;
  const Scratch& scratch = this->scratch();
  const double value = residuals(hypothesis, found);
  if (!std::isfinite(value)) return value;
  const std::size_t count = variations.size() + unknowns();
  const std::size_t stride = padded<float>(times_.size());
  rows.resize((count + 1) * stride);
  const auto row = [&](std::size_t index) {
    return std::span(&rows[index * stride], times_.size());
  };
  plan_.differentiate(
      hypothesis.seabed, hypothesis.memory, scratch.slowness,
      {.variations = variations, .size = size, .rows = rows.data(), .stride = stride});
  // Turns a change in slowness into one in time, less what the shift or the emission follows.
  const auto to_time = [&](std::size_t index, auto changes, double range) {
    const double followed = reach_ > 0 || emission_ ? mean(changes) : 0;
    std::ranges::transform(changes, row(index).begin(), [&](double change) {
      return static_cast<float>(range * (change - followed));
    });
    if (emission_) emission_->remove(row(index), scratch.node);
  };
  for (std::size_t i = 0; i < variations.size(); ++i) to_time(i, row(i), scratch.geometry.range);
  if (width(range_) > 0) to_time(variations.size(), std::span(scratch.slowness), width(range_));
  if (width(shift_) > 0) {
    std::ranges::fill(row(count - 1), static_cast<float>(reach_ > 0 ? 2 * reach_ : width(shift_)));
  }
  add_curvature(rows, found, curvature);
  return value;
}

}  // namespace geoacoustic
