// One series of white or first-order autoregressive errors. A CUDA thread can run this too.
#pragma once

#include "numerics/arithmetic.hpp"

namespace geoacoustic::kernel {

GEOACOUSTIC_INLINE double gaussian_log_likelihood(double misfit, double count, double variance) {
  return -(count * std::log(2 * std::numbers::pi * variance) + misfit / variance) / 2;
}

// Its log-likelihood against the coefficient a, with innovations r[i] - a r[i - 1].
class Innovations {
 public:
  // With a `sigma` of zero, the deviation takes its most likely value, from `least` up.
  GEOACOUSTIC_INLINE Innovations(const double* r, int count, double sigma, double least = 0)
      : count_(count), variance_(sigma * sigma), least_(least * least) {
    for (int i = 0; i + 1 < count; ++i) {
      leading_ += r[i] * r[i];
      lagged_ += r[i] * r[i + 1];
    }
    squares_ = leading_ + r[count - 1] * r[count - 1];
  }

  [[nodiscard]] GEOACOUSTIC_INLINE double variance(double a) const {
    return variance_ > 0 ? variance_ : std::fmax(misfit(a) / count_, least_);
  }
  [[nodiscard]] GEOACOUSTIC_INLINE double log_likelihood(double a) const {
    return gaussian_log_likelihood(misfit(a), count_, variance(a));
  }

  struct Marginal {
    double log_likelihood, coefficient;  // the latter is the posterior mean
  };

  // With equal odds on white errors and on a coefficient between the bounds, if those differ.
  [[nodiscard]] GEOACOUSTIC_INLINE Marginal marginal(double lowest, double highest) const {
    if (!(highest > lowest)) return {.log_likelihood = log_likelihood(0), .coefficient = 0};
    // Twelve-point Gauss-Legendre, whose nodes come in pairs.
    const double nodes[] = {0.1252334085114689, 0.3678314989981802, 0.5873179542866175,
                            0.7699026741943047, 0.9041172563704749, 0.9815606342467192};
    const double weights[] = {0.2491470458134028, 0.2334925365383548, 0.2031674267230659,
                              0.1600783285433462, 0.1069393259953184, 0.0471753363865118};
    constexpr double kNegligible = 10;  // a fall in log-likelihood
    const double centre = lagged_ / leading_;
    const double likeliest = std::fmin(std::fmax(centre, lowest), highest);
    const double most = variance_ > 0
                            ? misfit(likeliest) + 2 * kNegligible * variance_
                            : misfit(likeliest) + count_ * variance(likeliest) *
                                                      std::expm1(2 * kNegligible / count_);
    const double radius = std::sqrt((most - misfit(centre)) / leading_);
    const double low = std::fmax(lowest, centre - radius);
    const double high = std::fmin(highest, centre + radius);
    const double white = log_likelihood(0);
    const double peak = std::fmax(white, log_likelihood(likeliest));
    double mass = std::exp(white - peak);
    double moment = 0;
    for (int i = 0; i < 12; ++i) {
      const double a = (low + high + (i % 2 == 0 ? -1 : 1) * nodes[i / 2] * (high - low)) / 2;
      const double part = weights[i / 2] / 2 * (high - low) / (highest - lowest) *
                          std::exp(log_likelihood(a) - peak);
      mass += part;
      moment += part * a;
    }
    return {.log_likelihood = peak + std::log(mass / 2), .coefficient = moment / mass};
  }

 private:
  [[nodiscard]] GEOACOUSTIC_INLINE double misfit(double a) const {
    return std::fmax(squares_ - a * (2 * lagged_ - a * leading_), 1e-40);
  }

  double count_, variance_, least_, squares_ = 0, lagged_ = 0, leading_ = 1e-60;
};

}  // namespace geoacoustic::kernel
