#include "geoacoustic/experiment.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "likelihood/curvature.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr double kNepersPerDecibel = std::numbers::ln10 / 20;
constexpr double kLeastMagnitude = 1e-6;  // keeps the derivative of |R| finite at a null
constexpr double kFreedomStep = 0.02;     // in its logarithm

// Of one datum on the logarithm of the degrees of freedom, with the scale unknown. It is a fit to
// Fisher's information, good to a quarter from 2 degrees up.
double freedom_information(double freedom) { return 2 / ((freedom + 1) * (freedom + 3)); }

}  // namespace

// By point of all the series, unless it says otherwise.
struct ExperimentLikelihood::Scratch {
  std::vector<double> magnitude, slope;  // by receiver, for one band
  std::vector<double> predicted, slopes, residuals, trust;
  std::vector<ErrorModel::Series> series;
  double gain = 1;
};

ExperimentLikelihood::Scratch& ExperimentLikelihood::scratch() {
  thread_local Scratch kept;
  return kept;
}

ExperimentLikelihood::ExperimentLikelihood(std::vector<ShiftedBand> bands,
                                           std::vector<Series> series, ErrorModel errors,
                                           const ExperimentBounds& bounds)
    : bands_(std::move(bands)),
      series_(std::move(series)),
      errors_(std::move(errors)),
      shift_(unknowns_.declare(bounds.angle_shift)),
      gain_(unknowns_.declare(bounds.gain)),
      log_freedom_(unknowns_.declare(bounds.log_freedom)) {
  require(!bands_.empty() &&
              std::ranges::all_of(
                  bands_, [&](const ShiftedBand& band) { return band.size() == receivers(); }),
          "all bands need the same receivers");
  require(series_.size() == errors_.lengths().size(), "each series needs its errors");
  for (std::size_t i = 0; i < series_.size(); ++i) {
    const Series& own = series_[i];
    require(own.band < bands_.size() && own.receivers.size() == errors_.lengths()[i] &&
                own.observed.size() == own.receivers.size() &&
                std::ranges::max(own.receivers) < receivers(),
            "each point of a series needs a receiver and a datum");
  }
  slowness_ = bands_.front().plan().specular_slowness();
}

Probe ExperimentLikelihood::probe() const {
  return {.slowness = slowness_, .water = bands_.front().plan().water(), .unknowns = unknowns()};
}

void ExperimentLikelihood::predict(Seabed seabed, std::span<const double> unknowns,
                                   std::span<double> values) const {
  require(unknowns.size() == this->unknowns() && values.size() == bands() * receivers(),
          "a prediction needs the unknowns, and room for every band");
  for (std::size_t band = 0; band < bands(); ++band) {
    bands_[band].predict(seabed, shift_.at(unknowns.data()),
                         values.subspan(band * receivers(), receivers()));
  }
  const double gain = std::exp(kNepersPerDecibel * gain_.at(unknowns.data()));
  for (double& value : values) value *= gain;
}

ErrorModel::Sample ExperimentLikelihood::sample(const Scratch& fitted, std::size_t series,
                                                double log_freedom) const {
  const std::size_t first = errors_.first(series);
  const std::size_t length = errors_.lengths()[series];
  return {.residuals = std::span(fitted.residuals).subspan(first, length),
          .pattern = std::span(fitted.predicted).subspan(first, length),
          .freedom = std::exp(log_freedom)};
}

double ExperimentLikelihood::fit(const Hypothesis& hypothesis, bool slopes, Scratch& found) const {
  const double* shares = hypothesis.unknowns.data();
  found.gain = std::exp(kNepersPerDecibel * gain_.at(shares));
  found.magnitude.resize(receivers());
  found.slope.resize(slopes ? receivers() : 0);
  for (auto* values : {&found.predicted, &found.slopes, &found.residuals, &found.trust}) {
    values->resize(errors_.size());
  }
  found.series.clear();
  double sum = 0;
  for (std::size_t i = 0; i < series_.size(); ++i) {
    const auto& [band, receivers, observed] = series_[i];
    bands_[band].predict(hypothesis.seabed, shift_.at(shares), found.magnitude, found.slope);
    for (std::size_t k = 0, at = errors_.first(i); k < receivers.size(); ++k, ++at) {
      found.predicted[at] = found.gain * found.magnitude[receivers[k]];
      found.residuals[at] = observed[k] - found.predicted[at];
      if (slopes) found.slopes[at] = found.gain * found.slope[receivers[k]];
    }
    found.series.push_back(
        errors_.fit(i, sample(found, i, log_freedom_.at(shares)),
                    std::span(found.trust).subspan(errors_.first(i), receivers.size())));
    sum += found.series.back().log_likelihood;
  }
  return sum;
}

double ExperimentLikelihood::evaluate(const Hypothesis& hypothesis, double /*floor*/) const {
  return fit(hypothesis, false, scratch());
}

void ExperimentLikelihood::whiten(const Scratch& fitted, Residuals& found) const {
  found.clear();
  for (const ErrorModel::Series& series : fitted.series) {
    const std::size_t trusted = errors_.settings().heavy_tails ? series.length : 0;
    errors_.whiten(series, std::span(fitted.trust).subspan(series.first, trusted), found);
    for (std::size_t at = series.first; at < series.first + series.length; ++at) {
      found.values.push_back(fitted.residuals[at] - series.offset * fitted.predicted[at]);
    }
  }
}

double ExperimentLikelihood::residuals(const Hypothesis& hypothesis, Residuals& found) const {
  const double value = fit(hypothesis, false, scratch());
  if (std::isfinite(value)) whiten(scratch(), found);
  return value;
}

double ExperimentLikelihood::linearise(const Hypothesis& hypothesis,
                                       std::span<const Variation> variations, double size,
                                       Curvature& curvature) const {
  thread_local Residuals found;
  thread_local AlignedVector<float> rows;
  thread_local AlignedVector<float> by_receiver;
  thread_local std::vector<float> factors;
  Scratch& fitted = scratch();
  const double value = fit(hypothesis, shift_.free(), fitted);
  if (!std::isfinite(value)) return value;
  whiten(fitted, found);
  const std::size_t count = variations.size() + unknowns();
  const std::size_t stride = padded<float>(errors_.size());
  const std::size_t block = padded<float>(receivers());
  rows.assign((count + 1) * stride, 0);
  by_receiver.resize(variations.size() * block);
  const auto row_of = [&](const Unknown& unknown) {
    return &rows[(variations.size() + unknown.column) * stride];
  };
  for (std::size_t i = 0; i < series_.size(); ++i) {
    const auto& [band, receivers, observed] = series_[i];
    const std::size_t first = errors_.first(i);
    const double band_gain = 1 + fitted.series[i].offset;
    bands_[band].differentiate(
        hypothesis.seabed, shift_.at(hypothesis.unknowns.data()),
        {.variations = variations, .size = size, .rows = by_receiver.data(), .stride = block});
    factors.resize(receivers.size());
    for (std::size_t k = 0, at = first; k < receivers.size(); ++k, ++at) {
      factors[k] = static_cast<float>(band_gain * fitted.gain * fitted.gain /
                                      std::max(fitted.predicted[at], kLeastMagnitude));
      if (shift_.free())
        row_of(shift_)[at] = static_cast<float>(band_gain * fitted.slopes[at] * shift_.width());
      if (gain_.free())
        row_of(gain_)[at] = static_cast<float>(band_gain * fitted.predicted[at] *
                                               kNepersPerDecibel * gain_.width());
    }
    for (std::size_t row = 0; row < variations.size(); ++row) {
      const float* from = &by_receiver[row * block];
      float* to = &rows[row * stride + first];
      for (std::size_t k = 0; k < receivers.size(); ++k) to[k] = factors[k] * from[receivers[k]];
    }
  }
  add_curvature(rows, found, curvature, fitted.series, fitted.predicted);
  if (!log_freedom_.free()) return value;

  const double log_freedom = log_freedom_.at(hypothesis.unknowns.data());
  double further = 0;
  for (std::size_t i = 0; i < series_.size(); ++i) {
    further += errors_.fit(i, sample(fitted, i, log_freedom + kFreedomStep)).log_likelihood;
  }
  const std::size_t own = variations.size() + log_freedom_.column;
  curvature.gradient[own] += (further - value) / kFreedomStep * log_freedom_.width();
  curvature.matrix[own * count + own] += static_cast<double>(errors_.size()) *
                                         freedom_information(std::exp(log_freedom)) *
                                         log_freedom_.width() * log_freedom_.width();
  return value;
}

}  // namespace geoacoustic
