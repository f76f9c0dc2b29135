// The one family of error models, for any data that form series: white or autoregressive, Gaussian
// or heavy-tailed, of known or unknown scale, and perhaps with an unknown offset in each series.
// All but the degrees of freedom are integrated out, so the sampler never sees them.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "geoacoustic/unknowns.hpp"

namespace geoacoustic {

// Data less predictions. weights[i] * (values[i] - lags[i] * values[i - 1]) is standard normal.
struct Residuals {
  std::vector<double> values, weights;
  std::vector<double> lags;  // may be empty

  void clear() {
    values.clear();
    weights.clear();
    lags.clear();
  }
};

struct ErrorSettings {
  std::vector<std::size_t> lengths;  // of the series, which lie end to end
  std::vector<double> sigma{};       // by series. If empty, each has an unknown scale
  std::vector<double> errors{};      // by point, if not empty: `sigma` is then a factor on these
  double least_sigma = 0;            // of an unknown scale, for Gaussian errors without an offset
  // Each series is white or first-order autoregressive, with equal prior odds.
  std::optional<Interval> autoregressive{};
  std::vector<int> steps{};  // by point, if not empty: how far it lies after the one before
  bool stationary = false;   // whether the scale is that of the errors, and not of innovations
  bool heavy_tails = false;  // Student's innovations
  // Each series holds an unknown multiple of a pattern. If the pattern is the prediction, one plus
  // that multiple is a gain, whose prior is then uniform in its logarithm.
  Interval offset{};
  bool offset_is_gain = false;
};

class ErrorModel {
 public:
  explicit ErrorModel(ErrorSettings settings);
  ErrorModel(std::vector<std::size_t> lengths, std::vector<double> sigma,
             std::optional<Interval> coefficients);

  // One series' part of the data.
  struct Sample {
    std::span<const double> residuals;
    std::span<const double> pattern{};  // needed with an offset
    double freedom = 0;                 // needed with heavy tails
  };

  // A series' errors, as its sample shows them.
  struct Series {
    std::size_t first, length;
    double coefficient;  // its posterior mean
    double weight;       // the inverse deviation that goes with it
    double log_likelihood = 0;
    double offset = 0, offset_variance = 0;  // of its posterior
  };

  // With heavy tails, `trust` takes each point's weight, which is small for an outlier.
  [[nodiscard]] Series fit(std::size_t series, const Sample& sample,
                           std::span<double> trust = {}) const;
  // All series together, for Gaussian errors without an offset.
  [[nodiscard]] double log_likelihood(std::span<const double> residuals,
                                      std::vector<Series>& fitted) const;
  // Appends the weights and lags that turn a series' errors into standard normal numbers.
  void whiten(const Series& fitted, std::span<const double> trust, Residuals& found) const;

  // What a sample says at one value of the coefficient, for drawing what was integrated out.
  struct Conditional {
    double log_likelihood;  // less a constant
    // The sum of squared innovations is misfit + precision * (t - offset)^2, at an offset t.
    double misfit, offset, precision;
  };
  void condition(std::size_t series, const Sample& sample, std::span<const double> coefficients,
                 std::span<Conditional> found) const;

  [[nodiscard]] const ErrorSettings& settings() const { return settings_; }
  [[nodiscard]] std::size_t size() const { return firsts_.back(); }
  [[nodiscard]] std::size_t first(std::size_t series) const { return firsts_[series]; }
  [[nodiscard]] const std::vector<std::size_t>& lengths() const { return settings_.lengths; }
  [[nodiscard]] const std::vector<double>& sigma() const { return settings_.sigma; }  // 0: unknown
  [[nodiscard]] const std::vector<double>& errors() const { return settings_.errors; }
  [[nodiscard]] Interval coefficients() const {
    return settings_.autoregressive.value_or(Interval{});
  }
  // Whether a series' misfit is a quadratic in its coefficient alone.
  [[nodiscard]] bool simple() const { return simple_; }

 private:
  // An innovation is (error - lag * the error before) * gain.
  struct Filter {
    double lag, gain;
  };
  // One coefficient of the quadrature.
  struct Node {
    double coefficient, log_prior, log_gains;
    double spread;                // the errors' geometric mean variance, for innovations of 1
    std::vector<Filter> filters;  // by gap
  };
  struct Layout {
    std::vector<int> gaps;            // each distinct step; zero stands for the first point
    std::vector<std::size_t> gap_of;  // by point
    std::vector<Node> nodes;
    double log_errors = 0;
  };
  class Sums;

  [[nodiscard]] Filter filter(double coefficient, int gap) const;
  [[nodiscard]] Node node(const Layout& layout, double coefficient, double prior) const;
  [[nodiscard]] Layout lay_out(std::size_t series) const;

  ErrorSettings settings_;
  std::vector<std::size_t> firsts_;
  std::vector<Layout> layouts_;
  bool simple_;
};
using AutoregressiveNoise = ErrorModel;  // its first name

}  // namespace geoacoustic
