#include "likelihood/emission_times.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "likelihood/innovations.hpp"

namespace geoacoustic {
namespace {

// Across the coefficient's prior. A hundred points fix it to about 0.08, and these are 0.09 apart.
constexpr std::size_t kCoefficientNodes = 16;

}  // namespace

struct EmissionTimes::Sums {
  std::vector<double> means;
  std::array<double, 3> squares;
  std::vector<std::array<double, 3>> projected;
};

EmissionTimes::EmissionTimes(const ErrorModel& noise, std::vector<std::size_t> emissions)
    : emissions_(std::move(emissions)),
      lengths_(noise.lengths()),
      sigma_(noise.sigma()),
      unknown_scale_(sigma_.front() == 0),
      least_variance_(std::max(std::pow(noise.settings().least_sigma, 2), 1e-40)) {
  if (emissions_.size() != noise.size() || std::ranges::max(emissions_) + 1 >= emissions_.size()) {
    throw std::invalid_argument("each point needs an emission, and some must share theirs");
  }
  if (unknown_scale_) std::ranges::fill(sigma_, 1);
  counts_.resize(std::ranges::max(emissions_) + 1);
  first_.resize(counts_.size());
  std::iota(first_.begin(), first_.end(), 0);
  for (std::size_t series = 0, i = 0; series < lengths_.size(); ++series) {
    for (std::size_t along = 0; along < lengths_[series]; ++along, ++i) {
      weights_.push_back(1 / (sigma_[series] * (noise.errors().empty() ? 1 : noise.errors()[i])));
      follows_.push_back(along > 0);
      ++counts_[emissions_[i]];
      if (along == 0) continue;
      if (emissions_[i - 1] >= emissions_[i]) {
        throw std::invalid_argument("emissions must rise along each series");
      }
      first_[emissions_[i]] = std::min(first_[emissions_[i]], emissions_[i - 1]);
    }
  }
  if (std::ranges::count(counts_, 0) > 0) throw std::invalid_argument("an emission has no point");
  rows_.push_back(0);
  for (std::size_t row = 0; row < first_.size(); ++row) {
    rows_.push_back(rows_.back() + row + 1 - first_[row]);
  }
  const auto [low, high] = noise.coefficients();
  nodes_.push_back(node_for(0, high > low ? 0.5 : 1));
  for (std::size_t i = 0; high > low && i < kCoefficientNodes; ++i) {
    const double share = (static_cast<double>(i) + 0.5) / kCoefficientNodes;
    nodes_.push_back(node_for(low + share * (high - low), 0.5 / kCoefficientNodes));
  }
}

EmissionTimes::Node EmissionTimes::node_for(double coefficient, double prior) const {
  Node node{.coefficient = coefficient,
            .constant = std::log(prior),
            .factor = std::vector<double>(rows_.back())};
  const auto at = [&](std::size_t row, std::size_t column) -> double& {
    return node.factor[rows_[row] + column - first_[row]];
  };
  for (std::size_t i = 0; i < emissions_.size(); ++i) {
    node.constant += std::log(weights_[i]);
    at(emissions_[i], emissions_[i]) += weights_[i] * weights_[i];
    if (!follows_[i]) continue;
    const double lagged = coefficient * weights_[i - 1];
    at(emissions_[i - 1], emissions_[i - 1]) += lagged * lagged;
    at(emissions_[i], emissions_[i - 1]) -= lagged * weights_[i];
  }
  // Cholesky's factor has no entries before each row's first, so it stays narrow.
  for (std::size_t row = 0; row < first_.size(); ++row) {
    for (std::size_t column = first_[row]; column <= row; ++column) {
      double value = at(row, column);
      for (std::size_t k = std::max(first_[row], first_[column]); k < column; ++k) {
        value -= at(row, k) * at(column, k);
      }
      at(row, column) = column < row ? value * at(column, column) : 1 / std::sqrt(value);
    }
    node.constant += std::log(at(row, row));
  }
  return node;
}

template <class T>
const EmissionTimes::Sums& EmissionTimes::sums(std::span<T> values) const {
  thread_local Sums found;
  found.means.assign(counts_.size(), 0);
  found.projected.assign(counts_.size(), {});
  found.squares = {};
  for (std::size_t i = 0; i < values.size(); ++i) {
    found.means[emissions_[i]] += values[i] / counts_[emissions_[i]];
  }
  double before = 0;
  for (std::size_t i = 0; i < values.size(); ++i) {
    const double z = weights_[i] * (values[i] - found.means[emissions_[i]]);
    found.squares[0] += z * z;
    found.projected[emissions_[i]][0] += weights_[i] * z;
    if (follows_[i]) {
      found.squares[1] -= 2 * z * before;
      found.squares[2] += before * before;
      found.projected[emissions_[i]][1] -= weights_[i] * before;
      found.projected[emissions_[i - 1]][1] -= weights_[i - 1] * z;
      found.projected[emissions_[i - 1]][2] += weights_[i - 1] * before;
    }
    before = z;
  }
  return found;
}

void EmissionTimes::forward(const Sums& sums, const Node& node, std::vector<double>& solved) const {
  const double a = node.coefficient;
  solved.resize(first_.size());
  const double* entry = node.factor.data();
  for (std::size_t row = 0; row < first_.size(); ++row) {
    const auto& terms = sums.projected[row];
    double value = terms[0] + a * (terms[1] + a * terms[2]);
    for (std::size_t column = first_[row]; column < row; ++column)
      value -= *entry++ * solved[column];
    solved[row] = value * *entry++;
  }
}

void EmissionTimes::backward(const Node& node, std::vector<double>& values) const {
  for (std::size_t row = first_.size(); row-- > 0;) {
    const double* entry = &node.factor[rows_[row]];
    values[row] *= entry[row - first_[row]];
    for (std::size_t column = first_[row]; column < row; ++column) {
      values[column] -= *entry++ * values[row];
    }
  }
}

const std::vector<EmissionTimes::Term>& EmissionTimes::terms(const Sums& sums) const {
  thread_local std::vector<double> solved;
  thread_local std::vector<Term> found;
  const auto freedom = static_cast<double>(emissions_.size() - counts_.size());
  found.clear();
  for (const Node& node : nodes_) {
    const double a = node.coefficient;
    forward(sums, node, solved);
    const double misfit = sums.squares[0] + a * (sums.squares[1] + a * sums.squares[2]) -
                          std::inner_product(solved.begin(), solved.end(), solved.begin(), 0.0);
    const double variance = unknown_scale_ ? std::max(misfit / freedom, least_variance_) : 1;
    found.push_back(
        {.log_value = node.constant + kernel::gaussian_log_likelihood(misfit, freedom, variance),
         .misfit = misfit,
         .variance = variance});
  }
  return found;
}

double EmissionTimes::log_likelihood(std::span<const double> residuals,
                                     std::vector<ErrorModel::Series>& fitted,
                                     std::size_t& node) const {
  const std::vector<Term>& found = terms(sums(residuals));
  node = std::ranges::max_element(found, {}, &Term::log_value) - found.begin();
  double mass = 0;
  for (const Term& term : found) mass += std::exp(term.log_value - found[node].log_value);
  fitted.clear();
  for (std::size_t i = 0, first = 0; i < lengths_.size(); first += lengths_[i++]) {
    fitted.push_back({.first = first,
                      .length = lengths_[i],
                      .coefficient = nodes_[node].coefficient,
                      .weight = 1 / (sigma_[i] * std::sqrt(found[node].variance))});
  }
  return found[node].log_value + std::log(mass);
}

EmissionTimes::Draw EmissionTimes::draw(std::span<const double> residuals, Random& random,
                                        std::span<double> times) const {
  const Sums& added = sums(residuals);
  const std::vector<Term>& found = terms(added);
  std::vector<double> odds;
  odds.reserve(found.size());
  for (const Term& term : found) {
    odds.push_back(term.log_value - std::log(-std::log(random.uniform())));  // Gumbel's choice
  }
  const std::size_t node = std::ranges::max_element(odds) - odds.begin();
  double variance = 0;
  constexpr int kTries = 20;  // after which nearly all of the posterior lies at the floor
  for (int tried = 0; unknown_scale_ && tried < kTries && variance < least_variance_; ++tried) {
    double squares = 0;
    for (std::size_t i = counts_.size(); i < emissions_.size(); ++i) {
      squares += std::pow(random.normal(), 2);
    }
    variance = found[node].misfit / squares;
  }
  const double factor = std::sqrt(unknown_scale_ ? std::max(variance, least_variance_) : 1);
  std::vector<double> solved;
  forward(added, nodes_[node], solved);
  for (double& value : solved) value += factor * random.normal();
  backward(nodes_[node], solved);
  for (std::size_t i = 0; i < times.size(); ++i) {
    times[i] = added.means[emissions_[i]] + solved[emissions_[i]];
  }
  return {.coefficient = nodes_[node].coefficient, .factor = factor};
}

template <class T>
void EmissionTimes::remove(std::span<T> values, std::size_t node) const {
  thread_local std::vector<double> times;
  const Sums& found = sums(values);
  forward(found, nodes_[node], times);
  backward(nodes_[node], times);
  for (std::size_t i = 0; i < values.size(); ++i) {
    values[i] = static_cast<T>(values[i] - found.means[emissions_[i]] - times[emissions_[i]]);
  }
}

template void EmissionTimes::remove(std::span<float>, std::size_t) const;
template void EmissionTimes::remove(std::span<double>, std::size_t) const;

}  // namespace geoacoustic
