#include "sampler/langevin.hpp"

#include <algorithm>
#include <cmath>

namespace geoacoustic {
namespace {

// The prior is a box, not a Gaussian: steps as wide as it is would mostly leave it.
constexpr double kPriorStiffening = 2;

// Replaces the lower triangle of `matrix` by its Cholesky factor, and `vector` by L^-1 vector.
// Returns the log of L's determinant, or NaN.
double factorise(std::vector<double>& matrix, std::vector<double>& vector) {
  const std::size_t n = vector.size();
  thread_local std::vector<double> column;
  column.resize(n);
  double log_determinant = 0;
  double product = 1;
  for (std::size_t j = 0; j < n; ++j) {
    const double root = std::sqrt(matrix[j * n + j]);
    const double inverse = 1 / root;
    matrix[j * n + j] = root;
    vector[j] *= inverse;
    for (std::size_t i = j + 1; i < n; ++i) column[i] = matrix[i * n + j] *= inverse;
    for (std::size_t i = j + 1; i < n; ++i) {
      const double factor = column[i];
      vector[i] -= factor * vector[j];
      double* row = &matrix[i * n];
      for (std::size_t k = j + 1; k <= i; ++k) row[k] -= factor * column[k];
    }
    product *= root;
    if (j % 16 == 15 || j + 1 == n) {
      log_determinant += std::log(product);
      product = 1;
    }
  }
  return log_determinant;
}

double pull(double size) { return 1 - std::sqrt(1 - size * size); }

}  // namespace

std::span<const Variation> LocalGaussian::vary(const Space& space, const State& state) {
  const Prior& prior = space.prior();
  const auto free = prior.free_properties();
  variations_.clear();
  for (std::size_t i = 0; i < state.media.size(); ++i) {
    for (const std::size_t property : free) {
      Coordinates x = state.x[i];
      x[property] += kProbe;
      Medium changed = prior.medium(x);
      changed.thickness = state.delay(i) / space.pace(changed);
      variations_.push_back({.index = i, .medium = changed});
    }
    if (i == state.interfaces()) break;
    variations_.push_back({.index = i, .medium = state.media[i]});
    variations_.back().medium.thickness += kProbe / state.pace[i];
  }
  curvature_.reset(variations_.size());
  return variations_;
}

bool LocalGaussian::fit(const Space& space, const State& state, double beta) {
  const Prior& prior = space.prior();
  const auto free = prior.free_properties();
  const std::size_t n = variations_.size();
  std::vector<double>& matrix = curvature_.matrix;
  for (double& value : matrix) value *= beta;
  for (double& value : curvature_.gradient) value *= beta;
  for (std::size_t i = 0, at = 0; i < state.media.size(); ++i) {
    for (std::size_t a = 0; a < free.size(); ++a) {
      for (std::size_t b = 0; b <= a; ++b) {
        matrix[(at + a) * n + at + b] += kPriorStiffening * prior.precision(free[a], free[b]);
      }
    }
    at += free.size();
    if (i == state.interfaces()) break;
    // A layer keeps most of its thickness, and an unseen interface moves only so far.
    matrix[at * n + at] += 8 / (state.delay(i) * state.delay(i)) + 400;
    ++at;
  }
  // The derivatives may be in float, whose rounding could make the matrix indefinite.
  for (std::size_t i = 0; i < n; ++i) matrix[i * n + i] *= 1 + 2e-6;
  log_determinant_ = factorise(matrix, curvature_.gradient);
  return std::isfinite(log_determinant_);
}

bool LocalGaussian::propose(const Space& space, double size, Random& random, State& state) {
  const std::size_t n = curvature_.gradient.size();
  step_.resize(n);
  for (std::size_t i = 0; i < n; ++i) {
    step_[i] = pull(size) * curvature_.gradient[i] + size * random.normal();
  }
  for (std::size_t i = n; i-- > 0;) {
    const double* row = &curvature_.matrix[i * n];
    const double value = step_[i] /= row[i];
    for (std::size_t j = 0; j < i; ++j) step_[j] -= row[j] * value;
  }
  return space.displace(state, step_.data(), 1);
}

double LocalGaussian::log_density(const std::vector<double>& step, double sign, double size) const {
  const std::size_t n = step.size();
  double squares = 0;
  for (std::size_t j = 0; j < n; ++j) {
    double whitened = 0;
    for (std::size_t i = j; i < n; ++i) whitened += curvature_.matrix[i * n + j] * step[i];
    const double noise = (sign * whitened - pull(size) * curvature_.gradient[j]) / size;
    squares += noise * noise;
  }
  return log_determinant_ - squares / 2;
}

double LocalGaussian::log_ratio(const LocalGaussian& end, double size) const {
  return end.log_density(step_, -1, size) - log_density(step_, 1, size);
}

}  // namespace geoacoustic
