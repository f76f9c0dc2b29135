// Errors of dispersion curves whose source sent each frequency at an unknown time.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "geoacoustic/dispersion.hpp"
#include "geoacoustic/random.hpp"

namespace geoacoustic {

// With residuals r = E t + noise, innovations W r, and a flat prior on the F emission times t,
//
//   L(a) = (2 pi s^2)^(-(n - F) / 2) |W| |N|^(-1/2) exp(-Q / (2 s^2)),
//   N = (W E)' (W E),   Q = |W r|^2 - |C^-1 (W E)' W r|^2,   C C' = N,
//
// which is the restricted likelihood of Patterson and Thompson (1971). W depends on the
// autoregressive coefficient a, so C is kept for each node of a grid over a's prior. Each
// frequency's mean residual is taken out first, so that Q is no small difference of large sums.
class EmissionTimes {
 public:
  EmissionTimes(const ErrorModel& noise, std::vector<std::size_t> emissions);

  // `fitted` and `node` are set for the likeliest coefficient.
  double log_likelihood(std::span<const double> residuals, std::vector<ErrorModel::Series>& fitted,
                        std::size_t& node) const;
  // From their posterior: the coefficient, the factor on the deviations, and each point's time.
  struct Draw {
    double coefficient, factor;
  };
  Draw draw(std::span<const double> residuals, Random& random, std::span<double> times) const;
  // Subtracts the emission times that fit the values best.
  template <class T>
  void remove(std::span<T> values, std::size_t node) const;

 private:
  struct Node {
    double coefficient;
    double constant;             // the logarithm of its prior, and of the determinants
    std::vector<double> factor;  // C, by rows from first_, with the diagonal inverted
  };
  // With z the residuals over their deviations: |W r|^2 and (W E)' W r, as polynomials in a.
  struct Sums;

  [[nodiscard]] Node node_for(double coefficient, double prior) const;
  template <class T>
  const Sums& sums(std::span<T> values) const;
  // Leaves C^-1 (W E)' W r in `solved`.
  void forward(const Sums& sums, const Node& node, std::vector<double>& solved) const;
  // Multiplies by the inverse of C'.
  void backward(const Node& node, std::vector<double>& values) const;
  struct Term {
    double log_value, misfit, variance;
  };
  [[nodiscard]] const std::vector<Term>& terms(const Sums& sums) const;  // by node

  std::vector<std::size_t> emissions_, lengths_;
  std::vector<double> sigma_;              // of each series; one where unknown
  std::vector<double> weights_;            // of each point: one over its deviation
  std::vector<bool> follows_;              // whether a point has one before it in its series
  std::vector<double> counts_;             // of the points at each frequency
  std::vector<std::size_t> first_, rows_;  // each row of C: its first column, and its place
  std::vector<Node> nodes_;
  bool unknown_scale_;
  double least_variance_;
};

}  // namespace geoacoustic
