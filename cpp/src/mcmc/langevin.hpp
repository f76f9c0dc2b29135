// A move of every parameter at once, shaped by the likelihood's Gauss-Newton curvature where the
// chain stands. It follows the narrow, tilted valleys that single-layer moves cross only slowly.
//
// With H the tempered curvature plus the prior's and a damping term, g the tempered gradient and s
// the step size,
//     x' = x + (1 - sqrt(1 - s^2)) H^-1 g + s H^(-1/2) noise.
// As in Levenberg and Marquardt's method, it is the damping that shortens steps
// along a bent valley. Steps across it stay nearly whole, so that the way back is within reach.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "mcmc/state.hpp"
#include "numerics/aligned.hpp"

namespace geoacoustic {

// The Gaussian that approximates the posterior around one state.
class LocalGaussian {
 public:
  static constexpr double kProbe = 1e-6;  // each variation's size, in the sampler's coordinates

  // A fit takes three calls: these variations, the likelihood's curvature along them, and fit().
  std::span<const Variation> vary(const Space& space, const State& state, Held held);
  Curvature& curvature() { return curvature_; }
  // A step takes the value of each of `pins` that is not NaN.
  bool fit(const Space& space, const State& state, double beta, double damping,
           std::span<const double> pins = {});

  // A step from the fitted state, for Space::displace().
  const double* propose(double size, Random& random);
  const double* peak();

  [[nodiscard]] double factor(std::size_t i, std::size_t j) const {
    return factor_[i * stride_ + j];
  }
  [[nodiscard]] double log_determinant() const { return log_determinant_; }

  // The log of the proposal ratio for the last proposal, given the fit that would undo it.
  [[nodiscard]] double log_ratio(const LocalGaussian& end, double size) const;

 private:
  // Row i of U times a step, over the columns `from` on.
  [[nodiscard]] double whiten(std::size_t i, std::size_t from,
                              const std::vector<double>& step) const;

  Held held_;
  std::vector<Variation> variations_;
  Curvature curvature_;
  AlignedVector<double> factor_;  // U, where H = U^T U; and in one more column, U^-T g
  std::size_t stride_ = 0;
  double log_determinant_ = 0;  // of U
  std::vector<double> step_;    // of the last proposal
  double log_forward_ = 0;      // its density
};

}  // namespace geoacoustic
