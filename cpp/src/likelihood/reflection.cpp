#include <algorithm>
#include <stdexcept>
#include <utility>

#include "geoacoustic/likelihood.hpp"
#include "numerics/algebra.hpp"
#include "numerics/aligned.hpp"

namespace geoacoustic {

ReflectionLikelihood::ReflectionLikelihood(ReflectionPlan plan, GaussianNoise noise)
    : plan_(std::move(plan)), noise_(std::move(noise)) {
  if (noise_.size() != plan_.bands() * plan_.receivers()) {
    throw std::invalid_argument("the data need one value for each band and receiver of the plan");
  }
}

double ReflectionLikelihood::evaluate(const Hypothesis& hypothesis, double floor) const {
  thread_local std::vector<double> predicted;
  predicted.resize(plan_.receivers());
  double sum = noise_.constant();
  for (std::size_t band = 0; band < plan_.bands(); ++band) {
    if (noise_.monotone() && sum < floor) break;
    if (noise_.empty(band)) continue;
    plan_.predict_band(hypothesis.seabed, band, predicted);
    sum += noise_.term(band, predicted);
  }
  return sum;
}

void ReflectionLikelihood::evaluate_batch(const SeabedBatch& batch,
                                          std::span<const double> unknown_rows,
                                          std::span<double> values, int threads) const {
  check_batch(batch, unknown_rows, values);
  std::ranges::fill(values, noise_.constant());
  plan_.predict_each(batch, threads,
                     [&](std::size_t i, std::size_t band, std::span<const double> predicted) {
                       if (!noise_.empty(band)) values[i] += noise_.term(band, predicted);
                     });
}

Probe ReflectionLikelihood::probe() const {
  return {.slowness = plan_.specular_slowness(), .water = plan_.water()};
}

double ReflectionLikelihood::residuals(const Hypothesis& hypothesis, Residuals& found) const {
  thread_local std::vector<double> predicted;
  const std::size_t receivers = plan_.receivers();
  predicted.resize(receivers);
  found.clear();
  found.values.resize(noise_.size());
  found.weights.resize(noise_.size());
  double sum = noise_.constant();
  for (std::size_t band = 0; band < plan_.bands(); ++band) {
    if (noise_.empty(band)) continue;
    const auto values = std::span(found.values).subspan(band * receivers, receivers);
    const auto weights = std::span(found.weights).subspan(band * receivers, receivers);
    plan_.predict_band(hypothesis.seabed, band, predicted);
    sum += noise_.term(band, predicted);
    noise_.standardise(band, predicted, weights, values);
    for (std::size_t i = 0; i < receivers; ++i) values[i] /= weights[i] > 0 ? weights[i] : 1;
  }
  return sum;
}

double ReflectionLikelihood::linearise(const Hypothesis& hypothesis,
                                       std::span<const Variation> variations, double size,
                                       Curvature& curvature) const {
  thread_local std::vector<double> scratch;
  thread_local AlignedVector<float> rows;  // the Jacobian by variation, and then the residuals
  const std::size_t receivers = plan_.receivers();
  const std::size_t block = padded<float>(receivers);
  const std::size_t stride = block * plan_.bands();
  scratch.resize(3 * receivers);
  rows.assign((variations.size() + 1) * stride, 0);
  const std::span<double> predicted(scratch.data(), receivers);
  const std::span<double> weights(&scratch[receivers], receivers);
  const std::span<double> residuals(&scratch[2 * receivers], receivers);
  double sum = noise_.constant();
  for (std::size_t band = 0; band < plan_.bands(); ++band) {
    if (noise_.empty(band)) continue;
    plan_.predict_band(hypothesis.seabed, band, predicted);
    sum += noise_.term(band, predicted);
    noise_.standardise(band, predicted, weights, residuals);
    for (std::size_t i = 0; i < receivers; ++i) {
      rows[variations.size() * stride + band * block + i] = static_cast<float>(residuals[i]);
      weights[i] /= std::max(predicted[i], 1e-6);
    }
    plan_.differentiate_band(
        hypothesis.seabed, band, weights,
        {.variations = variations, .size = size, .rows = &rows[band * block], .stride = stride});
  }
  algebra_kernels().add_normal_equations(rows.data(), static_cast<int>(variations.size()),
                                         static_cast<std::ptrdiff_t>(stride),
                                         curvature.matrix.data(), curvature.gradient.data());
  return sum;
}

}  // namespace geoacoustic
