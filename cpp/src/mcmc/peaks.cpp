#include "mcmc/peaks.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr std::size_t kPeakHeader = 3;
// Tails heavier than the posterior's, or a chain that reached one would never jump again.
constexpr int kDegreesOfFreedom = 6;

using Point = std::array<double, PeakMixture::kMostParameters>;

// Of Student's density in n dimensions. The degrees are even, so the gamma functions' ratio is a
// product; lgamma is not safe from many threads.
double log_student_height(std::size_t n) {
  const double half = static_cast<double>(n) / 2;
  double ratio = n % 2 == 0 ? 1 : std::sqrt(std::numbers::pi) / 2;
  for (std::size_t twice = 2 + n % 2; twice < n + kDegreesOfFreedom; twice += 2) {
    ratio *= static_cast<double>(twice) / 2;
  }
  for (int i = 2; i < kDegreesOfFreedom / 2; ++i) ratio /= i;
  return std::log(ratio) - half * std::log(kDegreesOfFreedom * std::numbers::pi);
}

}  // namespace

std::size_t PeakMixture::width(const Space& space) {
  return std::min(kMostParameters, space.dimension(space.prior().settings().max_interfaces));
}

std::size_t PeakMixture::row_size(const Space& space) {
  return kPeakHeader + width(space) * (1 + width(space));
}

void PeakMixture::describe(const Space& space, const State& state, const LocalGaussian& fit,
                           std::span<double> row) {
  const std::size_t n = space.dimension(state.interfaces());
  const std::size_t stride = width(space);
  row[0] = static_cast<double>(state.interfaces());
  row[1] = static_cast<double>(n);
  row[2] = state.log_likelihood + state.log_prior - fit.log_determinant() +
           row[1] / 2 * std::log(2 * std::numbers::pi);
  space.flatten(state, &row[kPeakHeader]);
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = i; j < n; ++j) row[kPeakHeader + (1 + i) * stride + j] = fit.factor(i, j);
  }
}

PeakMixture::PeakMixture(const Space& space, std::span<const double> rows) {
  const std::size_t stride = width(space);
  const std::size_t size = row_size(space);
  const PriorSettings& bounds = space.prior().settings();
  double largest = kImpossible;
  for (std::size_t first = 0; first < rows.size(); first += size) {
    if (rows[first + 1] > 0) largest = std::max(largest, rows[first + 2]);
  }
  double total = 0;
  for (; !rows.empty(); rows = rows.subspan(size)) {
    if (rows[1] == 0) continue;
    require(rows[0] >= bounds.min_interfaces && rows[0] <= bounds.max_interfaces,
            "a peak has an interface count outside the prior");
    Peak& peak = peaks_.emplace_back();
    peak.interfaces = static_cast<std::size_t>(rows[0]);
    const std::size_t n = space.dimension(peak.interfaces);
    require(n <= stride, "a peak has too many parameters");
    peak.cumulative_weight = total += std::exp(rows[2] - largest);
    peak.log_height = rows[2] - largest + log_student_height(n);
    peak.centre.assign(&rows[kPeakHeader], &rows[kPeakHeader] + n);
    for (std::size_t i = 0; i < n; ++i) {
      const double* factor = &rows[kPeakHeader + (1 + i) * stride];
      peak.factor.insert(peak.factor.end(), factor, factor + n);
      peak.log_height += std::log(factor[i]);
    }
  }
}

bool PeakMixture::draw(const Space& space, Random& random, State& state) const {
  const double pick = random.uniform() * peaks_.back().cumulative_weight;
  const Peak& peak = *std::ranges::lower_bound(peaks_, pick, {}, &Peak::cumulative_weight);
  double product = 1;
  for (int i = 0; i < kDegreesOfFreedom / 2; ++i) product *= random.uniform();
  const double scale = std::sqrt(kDegreesOfFreedom / (-2 * std::log(product)));
  const std::size_t n = peak.centre.size();
  Point point{};
  for (std::size_t i = n; i-- > 0;) {
    double sum = scale * random.normal();
    for (std::size_t j = i + 1; j < n; ++j) sum -= peak.factor[i * n + j] * point[j];
    point[i] = sum / peak.factor[i * n + i];
  }
  for (std::size_t i = 0; i < n; ++i) point[i] += peak.centre[i];
  return space.unflatten(state, peak.interfaces, point.data());
}

// It leaves out the weights' sum, which every state shares.
PeakMixture::Density PeakMixture::at(const Space& space, const State& state) const {
  const std::size_t n = space.dimension(state.interfaces());
  Density density;
  if (n > kMostParameters) return density;
  Point point{};
  space.flatten(state, point.data());
  double sum = 0;  // relative to the largest term
  for (std::size_t index = 0; index < peaks_.size(); ++index) {
    const Peak& peak = peaks_[index];
    if (peak.interfaces != state.interfaces()) continue;
    double squares = 0;
    for (std::size_t i = 0; i < n; ++i) {
      double whitened = 0;
      for (std::size_t j = i; j < n; ++j) {
        whitened += peak.factor[i * n + j] * (point[j] - peak.centre[j]);
      }
      squares += whitened * whitened;
    }
    const double term = peak.log_height - static_cast<double>(kDegreesOfFreedom + n) / 2 *
                                              std::log1p(squares / kDegreesOfFreedom);
    if (term > density.log_value) {
      sum = 1 + sum * std::exp(density.log_value - term);
      density = {.log_value = term, .peak = index};
    } else {
      sum += std::exp(term - density.log_value);
    }
  }
  if (sum > 0) density.log_value += std::log(sum);
  return density;
}

}  // namespace geoacoustic
