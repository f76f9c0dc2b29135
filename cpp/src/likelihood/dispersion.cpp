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

constexpr double kLeastReach = 0.05;  // s: far more than a shift can differ from the best

template <class T>
double mean(std::span<T> values) {
  return std::reduce(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

Unknowns of_the_water(const DispersionPlan& plan) {
  Unknowns unknowns;
  for (std::size_t i = 0; i < plan.functions(); ++i) unknowns.declare({-kWaterReach, kWaterReach});
  return unknowns;
}

}  // namespace

struct DispersionLikelihood::Scratch {
  std::vector<double> slowness, residuals;
  std::vector<ErrorModel::Series> series;
  Geometry geometry{};
  std::size_t node = 0;  // the likeliest of the emission times' coefficients
};

DispersionLikelihood::Scratch& DispersionLikelihood::scratch() {
  thread_local Scratch kept;
  return kept;
}

DispersionLikelihood::DispersionLikelihood(DispersionPlan plan, std::vector<double> times,
                                           ErrorModel noise, Interval range, Interval shift,
                                           bool sheared)
    : plan_(std::move(plan)),
      times_(std::move(times)),
      noise_(std::move(noise)),
      unknowns_(of_the_water(plan_)),
      range_(unknowns_.declare(range)),
      shift_(unknowns_.declare(shift)) {
  if (times_.size() != plan_.size() || noise_.size() != plan_.size()) {
    throw std::invalid_argument("each point needs a time");
  }
  const auto [earliest, latest] = std::ranges::minmax(times_);
  const double reach = std::max(kLeastReach, (latest - earliest) / 2);
  if (sheared && shift_.width() > reach / 2) reach_ = reach;
  mean_time_ = mean(std::span(times_));
}

DispersionLikelihood::DispersionLikelihood(DispersionPlan plan, std::vector<double> times,
                                           ErrorModel noise, Interval range,
                                           std::vector<std::size_t> emissions)
    : DispersionLikelihood(std::move(plan), std::move(times), std::move(noise), range, Interval{},
                           false) {
  emission_ = std::make_shared<EmissionTimes>(noise_, std::move(emissions));
}

DispersionLikelihood::Geometry DispersionLikelihood::geometry(
    std::span<const double> unknowns, std::span<const double> slowness) const {
  if (unknowns.size() != this->unknowns()) throw std::invalid_argument("unknowns are missing");
  return {.range = range_.at(unknowns.data()),
          .shift = timing().shift_at(unknowns.data(), mean(slowness))};
}

std::array<double, 2> DispersionLikelihood::draw_emission(std::span<const double> residuals,
                                                          Random& random,
                                                          std::span<double> times) const {
  if (!emission_ || residuals.size() != times_.size() || times.size() != times_.size()) {
    throw std::invalid_argument("this needs unknown emission times, and a residual for each point");
  }
  const auto [coefficient, factor] = emission_->draw(residuals, random, times);
  return {coefficient, factor};
}

kernel::Timing DispersionLikelihood::timing() const {
  return {.range = range_, .shift = shift_, .reach = reach_, .mean_time = mean_time_};
}

double DispersionLikelihood::evaluate(const Hypothesis& hypothesis, Scratch& scratch) const {
  scratch.slowness.resize(times_.size());
  scratch.residuals.resize(times_.size());
  if (hypothesis.unknowns.size() != unknowns()) throw std::invalid_argument("unknowns are missing");
  if (!plan_.solve(hypothesis.seabed, hypothesis.memory, scratch.slowness,
                   passage(hypothesis.unknowns))) {
    return kImpossible;
  }
  const auto [range, shift] = scratch.geometry = geometry(hypothesis.unknowns, scratch.slowness);
  if (shift < shift_.low || shift > shift_.high) return kImpossible;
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
  for (const auto& series : scratch().series) noise_.whiten(series, {}, found);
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
      {.variations = variations, .size = size, .rows = rows.data(), .stride = stride},
      passage(hypothesis.unknowns));
  // Turns a change in slowness into one in time, less what the shift or the emission follows.
  const auto to_time = [&](std::size_t index, auto changes, double range) {
    const double followed = reach_ > 0 || emission_ ? mean(changes) : 0;
    std::ranges::transform(changes, row(index).begin(), [&](double change) {
      return static_cast<float>(range * (change - followed));
    });
    if (emission_) emission_->remove(row(index), scratch.node);
  };
  const std::size_t varied = variations.size() + plan_.functions();
  for (std::size_t i = 0; i < varied; ++i) to_time(i, row(i), scratch.geometry.range);
  if (range_.free()) {
    thread_local std::vector<double> last;
    last = scratch.slowness;
    if (plan_.sloping()) plan_.last_slowness(hypothesis.memory, scratch.geometry.range, last);
    to_time(varied, std::span(last), range_.width());
  }
  if (shift_.free()) {
    std::ranges::fill(row(count - 1), static_cast<float>(reach_ > 0 ? 2 * reach_ : shift_.width()));
  }
  add_curvature(rows, found, curvature);
  return value;
}

}  // namespace geoacoustic
