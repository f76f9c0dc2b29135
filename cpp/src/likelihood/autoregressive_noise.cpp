#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "geoacoustic/dispersion.hpp"

namespace geoacoustic {
namespace {

// Twelve-point Gauss-Legendre, whose nodes come in pairs.
constexpr std::array<std::array<double, 2>, 6> kGauss{{{0.1252334085114689, 0.2491470458134028},
                                                       {0.3678314989981802, 0.2334925365383548},
                                                       {0.5873179542866175, 0.2031674267230659},
                                                       {0.7699026741943047, 0.1600783285433462},
                                                       {0.9041172563704749, 0.1069393259953184},
                                                       {0.9815606342467192, 0.0471753363865118}}};
constexpr double kNegligible = 10;  // a fall in log-likelihood

// One series' log-likelihood against its coefficient a, with innovations r[i] - a r[i - 1].
class Innovations {
 public:
  Innovations(std::span<const double> r, double sigma)
      : count_(static_cast<double>(r.size())),
        variance_(sigma * sigma),
        squares_(std::transform_reduce(r.begin(), r.end(), r.begin(), 0.0)),
        lagged_(std::transform_reduce(r.begin() + 1, r.end(), r.begin(), 0.0)),
        leading_(std::max(squares_ - r.back() * r.back(), 1e-60)) {}

  [[nodiscard]] double misfit(double a) const {
    return std::max(squares_ - a * (2 * lagged_ - a * leading_), 1e-40);
  }
  [[nodiscard]] double variance(double a) const {
    return variance_ > 0 ? variance_ : misfit(a) / count_;
  }
  [[nodiscard]] double log_likelihood(double a) const {
    return -(count_ * std::log(2 * std::numbers::pi * variance(a)) + misfit(a) / variance(a)) / 2;
  }

  [[nodiscard]] double likeliest(const Interval& bounds) const {
    return std::clamp(lagged_ / leading_, bounds[0], bounds[1]);
  }

  // The part of `bounds` that is not negligible.
  [[nodiscard]] Interval support(const Interval& bounds) const {
    const double least = misfit(likeliest(bounds));
    const double most = variance_ > 0 ? least + 2 * kNegligible * variance_
                                      : least * std::exp(2 * kNegligible / count_);
    const double centre = lagged_ / leading_;
    const double radius = std::sqrt((most - misfit(centre)) / leading_);
    return {std::max(bounds[0], centre - radius), std::min(bounds[1], centre + radius)};
  }

 private:
  double count_, variance_, squares_, lagged_, leading_;
};

}  // namespace

AutoregressiveNoise::AutoregressiveNoise(std::vector<std::size_t> lengths,
                                         std::vector<double> sigma,
                                         std::optional<Interval> coefficients)
    : lengths_(std::move(lengths)), sigma_(std::move(sigma)), coefficients_(coefficients) {
  if (sigma_.empty()) sigma_.assign(lengths_.size(), 0);
  if (sigma_.size() != lengths_.size() || std::ranges::count(lengths_, 0) > 0 ||
      (coefficients && !((*coefficients)[0] < (*coefficients)[1]))) {
    throw std::invalid_argument("each series needs data and a deviation, and bounds must rise");
  }
}

std::size_t AutoregressiveNoise::size() const {
  return std::reduce(lengths_.begin(), lengths_.end());
}

double AutoregressiveNoise::log_likelihood(std::span<const double> residuals,
                                           std::vector<Series>& fitted) const {
  fitted.clear();
  double sum = 0;
  for (std::size_t i = 0, first = 0; i < lengths_.size(); first += lengths_[i++]) {
    const Innovations series(residuals.subspan(first, lengths_[i]), sigma_[i]);
    double value = series.log_likelihood(0);
    double coefficient = 0;
    if (coefficients_) {
      const Interval& bounds = *coefficients_;
      const auto [low, high] = series.support(bounds);
      const double peak = std::max(value, series.log_likelihood(series.likeliest(bounds)));
      double mass = std::exp(value - peak);
      for (const auto& [node, weight] : kGauss) {
        for (const double side : {-node, node}) {
          const double a = (low + high + side * (high - low)) / 2;
          const double part = weight / 2 * (high - low) / (bounds[1] - bounds[0]) *
                              std::exp(series.log_likelihood(a) - peak);
          mass += part;
          coefficient += part * a;
        }
      }
      value = peak + std::log(mass / 2);
      coefficient /= mass;
    }
    sum += value;
    fitted.push_back({.first = first,
                      .length = lengths_[i],
                      .coefficient = coefficient,
                      .weight = 1 / std::sqrt(series.variance(coefficient))});
  }
  return sum;
}

}  // namespace geoacoustic
