#include "geoacoustic/loss.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "likelihood/curvature.hpp"
#include "numerics/aligned.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr double kDecibels = 10 / std::numbers::ln10;  // in a factor of e in intensity
constexpr int kLossJacobianCost = 2;                   // evaluations

}  // namespace

struct LossLikelihood::Scratch {
  std::vector<Complex> field;
  std::vector<double> energies, misses;  // by datum
  std::vector<ErrorModel::Series> series;
};

LossLikelihood::Scratch& LossLikelihood::scratch() {
  thread_local Scratch kept;
  return kept;
}

LossLikelihood::LossLikelihood(FieldPlan plan, std::vector<std::int64_t> windows,
                               std::vector<double> weights, std::vector<double> losses,
                               ErrorModel noise)
    : plan_(std::move(plan)),
      windows_(std::move(windows)),
      weights_(std::move(weights)),
      losses_(std::move(losses)),
      sizes_(losses_.size()),
      ones_(losses_.size(), 1),
      noise_(std::move(noise)) {
  require(windows_.size() == plan_.frequencies() * plan_.receivers() &&
              weights_.size() == windows_.size() && noise_.size() == losses_.size() &&
              !noise_.settings().heavy_tails,
          "each frequency and receiver needs a window, and each datum a Gaussian error");
  for (std::size_t i = 0; i < windows_.size(); ++i) {
    const std::int64_t window = windows_[i];
    require(window >= -1 && window < std::ssize(losses_), "a window must be one of the data");
    if (window >= 0) sizes_[window] += weights_[i];
  }
  require(std::ranges::all_of(sizes_, positive), "each datum needs a receiver");
}

double LossLikelihood::compare(Scratch& scratch) const {
  scratch.energies.assign(losses_.size(), 0);
  for (std::size_t i = 0; i < windows_.size(); ++i) {
    const Complex value = scratch.field[i];
    if (windows_[i] < 0) continue;
    scratch.energies[windows_[i]] +=
        weights_[i] * (value.real() * value.real() + value.imag() * value.imag());
  }
  scratch.misses.resize(losses_.size());
  for (std::size_t i = 0; i < losses_.size(); ++i) {
    if (scratch.energies[i] == 0) return kImpossible;
    if (std::isnan(scratch.energies[i])) return scratch.energies[i];
    scratch.misses[i] = losses_[i] + kDecibels * std::log(scratch.energies[i] / sizes_[i]);
  }
  scratch.series.clear();
  double sum = 0;
  for (const std::size_t length : noise_.lengths()) {
    const std::size_t index = scratch.series.size();
    scratch.series.push_back(noise_.fit(
        index, {.residuals = std::span(scratch.misses).subspan(noise_.first(index), length),
                .pattern = std::span(ones_).first(length)}));
    sum += scratch.series.back().log_likelihood;
  }
  return sum;
}

double LossLikelihood::evaluate(const Hypothesis& hypothesis, double /*floor*/) const {
  Scratch& own = scratch();
  own.field.resize(windows_.size());
  return plan_.pressure(hypothesis.seabed, hypothesis.unknowns, own.field) ? compare(own)
                                                                           : kImpossible;
}

void LossLikelihood::whiten(const Scratch& scratch, Residuals& found) const {
  found.clear();
  for (const ErrorModel::Series& series : scratch.series) {
    for (const double miss : std::span(scratch.misses).subspan(series.first, series.length)) {
      found.values.push_back(miss - series.offset);
    }
    noise_.whiten(series, {}, found);
  }
}

double LossLikelihood::residuals(const Hypothesis& hypothesis, Residuals& found) const {
  const double value = evaluate(hypothesis, kImpossible);
  if (std::isfinite(value)) whiten(scratch(), found);
  return value;
}

// Takes from each row of derivatives what the level would follow, as far as its bounds let it.
void LossLikelihood::remove_levels(const Scratch& scratch, const Residuals& found, float* rows,
                                   std::size_t count) const {
  thread_local std::vector<double> shares;
  const std::size_t stride = padded<float>(losses_.size());
  for (const ErrorModel::Series& series : scratch.series) {
    shares.assign(series.length, 0);
    double precision = 0;
    for (std::size_t i = 0; i < series.length; ++i) {
      const double lag = i == 0 || found.lags.empty() ? 0 : found.lags[series.first + i];
      const double share = std::pow(found.weights[series.first + i], 2) * (1 - lag);
      shares[i] += share;
      if (i > 0) shares[i - 1] -= share * lag;
      precision += share * (1 - lag);
    }
    const double variance = std::min(series.offset_variance, 1 / precision);
    for (std::size_t index = 0; index < count; ++index) {
      const std::span row(rows + index * stride + series.first, series.length);
      double level = 0;
      for (std::size_t i = 0; i < row.size(); ++i) level += shares[i] * row[i];
      for (float& value : row) value -= static_cast<float>(level * variance);
    }
  }
}

double LossLikelihood::linearise(const Hypothesis& hypothesis,
                                 std::span<const Variation> variations, double size,
                                 Curvature& curvature) const {
  if (!analytic()) return Likelihood::linearise(hypothesis, variations, size, curvature);
  thread_local AlignedVector<float> fields;
  thread_local AlignedVector<float> rows;
  thread_local std::vector<float> factors;
  thread_local Residuals found;
  Scratch& own = scratch();
  const std::size_t receivers = plan_.receivers();
  const std::size_t block = padded<float>(receivers);
  const std::size_t width = 2 * block * plan_.frequencies();
  const std::size_t count = variations.size() + unknowns();
  own.field.resize(windows_.size());
  fields.resize(count * width);
  if (!plan_.differentiate(
          hypothesis.seabed, hypothesis.unknowns, own.field,
          {.variations = variations, .size = size, .rows = fields.data(), .stride = width})) {
    return kImpossible;
  }
  const double value = compare(own);
  if (!std::isfinite(value)) return value;
  whiten(own, found);
  factors.resize(2 * windows_.size());
  for (std::size_t i = 0; i < windows_.size(); ++i) {
    if (windows_[i] < 0) continue;
    const Complex factor =
        own.field[i] * (-2 * kDecibels * weights_[i] / own.energies[windows_[i]]);
    factors[2 * i] = static_cast<float>(factor.real());
    factors[2 * i + 1] = static_cast<float>(factor.imag());
  }
  const std::size_t stride = padded<float>(losses_.size());
  rows.assign((count + 1) * stride, 0);
  for (std::size_t row = 0; row < count; ++row) {
    float* to = &rows[row * stride];
    for (std::size_t f = 0, at = 0; f < plan_.frequencies(); ++f) {
      const float* from = &fields[row * width + 2 * f * block];
      for (std::size_t i = 0; i < receivers; ++i, ++at) {
        if (windows_[at] < 0) continue;
        to[windows_[at]] += factors[2 * at] * from[i] + factors[2 * at + 1] * from[block + i];
      }
    }
    // A derivative that failed leaves the proposal to the prior in its direction.
    if (!std::all_of(to, to + stride, [](float x) { return std::isfinite(x); })) {
      std::fill_n(to, stride, 0);
    }
  }
  remove_levels(own, found, rows.data(), count);
  add_curvature(rows, found, curvature);
  curvature.evaluations = kLossJacobianCost;
  return value;
}

}  // namespace geoacoustic
