#include "likelihood/curvature.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "geoacoustic/runtime.hpp"
#include "numerics/algebra.hpp"

namespace geoacoustic {
namespace {

// How far a difference goes, in the sampler's coordinates. Forward models round at about 1e-5, so
// what the data feel less, and more linearly, takes a longer step.
constexpr double kPhaseDifference = 1.5e-3;  // speeds and thicknesses
constexpr double kDensityDifference = 5e-3;
constexpr double kLossDifference = 3e-2;
constexpr double kUnknownDifference = 5e-4;
constexpr double kLeastKeptCurvature = 1e-3;  // along an offset's pattern, so that it can divide

double reach_of(const Medium& before, const Medium& after) {
  if (after.cp != before.cp || after.cs != before.cs || after.thickness != before.thickness) {
    return kPhaseDifference;
  }
  return after.alpha_p != before.alpha_p || after.alpha_s != before.alpha_s ? kLossDifference
                                                                            : kDensityDifference;
}

Medium extended(Medium medium, const Medium& after, double factor) {
  for (const auto member : {&Medium::thickness, &Medium::cp, &Medium::density, &Medium::alpha_p,
                            &Medium::cs, &Medium::alpha_s, &Medium::cp_gradient,
                            &Medium::density_gradient, &Medium::density_shape}) {
    medium.*member += factor * (after.*member - medium.*member);
  }
  IntrinsicDispersion& law = medium.dispersion;
  for (const auto member :
       {&IntrinsicDispersion::suspension_speed, &IntrinsicDispersion::rigidity_real,
        &IntrinsicDispersion::rigidity_imag, &IntrinsicDispersion::index,
        &IntrinsicDispersion::viscous_time}) {
    law.*member += factor * (after.dispersion.*member - law.*member);
  }
  return medium;
}

// An offset of posterior variance v leaves the share 1 - v |b|^2 of the curvature along its
// whitened pattern b. The rows shrink along b by the root of that, and the residuals grow by as
// much, which keeps the gradient.
void remove_offset(const ErrorModel::Series& series, std::span<const double> pattern,
                   const Residuals& residuals, std::span<float> rows, std::size_t stride) {
  thread_local std::vector<float> unit;
  unit.resize(series.length);
  double squares = 0;
  for (std::size_t i = 0, at = series.first; i < series.length; ++i, ++at) {
    const double value =
        residuals.weights[at] * (pattern[at] - (i > 0 ? residuals.lags[at] * pattern[at - 1] : 0));
    unit[i] = static_cast<float>(value);
    squares += value * value;
  }
  if (!(squares > 0)) return;
  const double kept =
      std::sqrt(std::max(1 - series.offset_variance * squares, kLeastKeptCurvature));
  for (std::size_t first = 0; first < rows.size(); first += stride) {
    float* row = &rows[first + series.first];
    const double factor = first + stride < rows.size() ? kept : 1 / kept;
    const auto added = static_cast<float>(
        std::transform_reduce(unit.begin(), unit.end(), row, 0.0F) * (factor - 1) / squares);
    for (std::size_t i = 0; i < series.length; ++i) row[i] += added * unit[i];
  }
}

}  // namespace

void add_curvature(AlignedVector<float>& rows, const Residuals& residuals, Curvature& curvature,
                   std::span<const ErrorModel::Series> series, std::span<const double> pattern) {
  thread_local std::vector<float> weights;
  thread_local std::vector<float> lagged;
  thread_local std::vector<float> original;
  const std::size_t size = residuals.values.size();
  const std::size_t stride = padded<float>(size);
  const std::size_t count = curvature.gradient.size();
  std::ranges::copy(residuals.values, &rows[count * stride]);
  weights.assign(residuals.weights.begin(), residuals.weights.end());
  lagged.assign(residuals.lags.begin(), residuals.lags.end());
  lagged.resize(size);
  original.assign(size + 1, 0);
  for (std::size_t index = 0; index <= count; ++index) {
    float* __restrict row = &rows[index * stride];
    std::copy_n(row, size, &original[1]);
    const float* before = original.data();
    const float* weight = weights.data();
    const float* lag = lagged.data();
    for (std::size_t i = 0; i < size; ++i) row[i] = weight[i] * (row[i] - lag[i] * before[i]);
    std::fill(row + size, row + stride, 0);
  }
  for (const ErrorModel::Series& each : series) {
    if (each.offset_variance > 0)
      remove_offset(each, pattern, residuals, std::span(rows).first((count + 1) * stride), stride);
  }
  algebra_kernels().add_normal_equations(rows.data(), static_cast<int>(count),
                                         static_cast<std::ptrdiff_t>(stride),
                                         curvature.matrix.data(), curvature.gradient.data());
}

double Likelihood::linearise(const Hypothesis& hypothesis, std::span<const Variation> variations,
                             double size, Curvature& curvature) const {
  thread_local Residuals here;
  thread_local Residuals there;
  thread_local std::vector<Medium> seabed;
  thread_local std::vector<double> shares;
  thread_local std::vector<double> memory;
  thread_local AlignedVector<float> rows;
  here.clear();
  const double value = residuals(hypothesis, here);
  if (!std::isfinite(value) || here.values.empty()) return value;
  const std::size_t count = curvature.gradient.size();
  const std::size_t stride = padded<float>(here.values.size());
  rows.assign((count + 1) * stride, 0);
  for (std::size_t row = 0; row < count; ++row) {
    check_interrupt();
    seabed.assign(hypothesis.seabed.begin(), hypothesis.seabed.end());
    shares.assign(hypothesis.unknowns.begin(), hypothesis.unknowns.end());
    memory = hypothesis.memory;
    double step = 0;
    if (row < variations.size()) {
      const auto& [index, after] = variations[row];
      step = reach_of(seabed[index], after);
      seabed[index] = extended(seabed[index], after, step / size);
    } else {
      double& share = shares[row - variations.size()];
      share += step = share < 0.5 ? kUnknownDifference : -kUnknownDifference;
    }
    const Hypothesis moved{.seabed = seabed, .unknowns = shares, .memory = memory, .nearby = true};
    if (!std::isfinite(residuals(moved, there))) continue;
    for (std::size_t i = 0; i < here.values.size(); ++i) {
      rows[row * stride + i] = static_cast<float>((here.values[i] - there.values[i]) / step);
    }
  }
  add_curvature(rows, here, curvature);
  if (!cheap())
    curvature.evaluations = std::max(curvature.evaluations, static_cast<int>(count) + 1);
  return value;
}

}  // namespace geoacoustic
