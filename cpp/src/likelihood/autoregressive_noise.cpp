#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "geoacoustic/dispersion.hpp"
#include "likelihood/innovations.hpp"

namespace geoacoustic {

AutoregressiveNoise::AutoregressiveNoise(std::vector<std::size_t> lengths,
                                         std::vector<double> sigma,
                                         std::optional<Interval> coefficients)
    : AutoregressiveNoise(std::move(lengths), std::move(sigma), coefficients, {}) {}

AutoregressiveNoise::AutoregressiveNoise(std::vector<std::size_t> lengths,
                                         std::vector<double> sigma,
                                         std::optional<Interval> coefficients,
                                         std::vector<double> errors)
    : lengths_(std::move(lengths)),
      sigma_(std::move(sigma)),
      errors_(std::move(errors)),
      coefficients_(coefficients) {
  if (sigma_.empty()) sigma_.assign(lengths_.size(), 0);
  if (sigma_.size() != lengths_.size() || std::ranges::count(lengths_, 0) > 0 ||
      (coefficients && !((*coefficients)[0] < (*coefficients)[1]))) {
    throw std::invalid_argument("each series needs data and a deviation, and bounds must rise");
  }
  if (!errors_.empty() && (errors_.size() != size() ||
                           !std::ranges::all_of(errors_, [](double error) { return error > 0; }))) {
    throw std::invalid_argument("each point needs a positive error");
  }
  for (const double error : errors_) constant_ -= std::log(error);
}

std::size_t AutoregressiveNoise::size() const {
  return std::reduce(lengths_.begin(), lengths_.end());
}

double AutoregressiveNoise::log_likelihood(std::span<const double> residuals,
                                           std::vector<Series>& fitted) const {
  fitted.clear();
  const Interval bounds = coefficients();
  if (!errors_.empty()) {
    thread_local std::vector<double> scaled;
    scaled.resize(errors_.size());
    std::ranges::transform(residuals, errors_, scaled.begin(), std::divides());
    residuals = scaled;
  }
  double sum = constant_;
  for (std::size_t i = 0, first = 0; i < lengths_.size(); first += lengths_[i++]) {
    const kernel::Innovations series(&residuals[first], static_cast<int>(lengths_[i]), sigma_[i],
                                     errors_.empty() ? 0 : 1);
    const auto [value, coefficient] = series.marginal(bounds[0], bounds[1]);
    sum += value;
    fitted.push_back({.first = first,
                      .length = lengths_[i],
                      .coefficient = coefficient,
                      .weight = 1 / std::sqrt(series.variance(coefficient))});
  }
  return sum;
}

}  // namespace geoacoustic
