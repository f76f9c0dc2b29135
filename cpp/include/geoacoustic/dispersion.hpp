// The likelihood of modal dispersion curves (Bonnel et al. 2020).
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "geoacoustic/likelihood.hpp"
#include "geoacoustic/modes.hpp"

namespace geoacoustic {

namespace kernel {
struct Timing;
}

class EmissionTimes;

using Interval = std::array<double, 2>;  // a uniform prior; equal ends fix the value

// Gaussian errors on series that lie end to end. With `coefficients`, each series is white or
// first-order autoregressive with equal prior odds; the order and coefficient are integrated out.
class AutoregressiveNoise {
 public:
  // `sigma` is each series' deviation of innovations; if empty, they take their most likely values.
  AutoregressiveNoise(std::vector<std::size_t> lengths, std::vector<double> sigma,
                      std::optional<Interval> coefficients);
  // Each residual is first divided by its own error, and `sigma` is then a factor on those. An
  // unknown factor is at least one.
  AutoregressiveNoise(std::vector<std::size_t> lengths, std::vector<double> sigma,
                      std::optional<Interval> coefficients, std::vector<double> errors);

  struct Series {
    std::size_t first, length;
    double coefficient;  // its posterior mean
    double weight;       // the inverse deviation that goes with it
  };

  [[nodiscard]] std::size_t size() const;
  [[nodiscard]] const std::vector<std::size_t>& lengths() const { return lengths_; }
  [[nodiscard]] const std::vector<double>& sigma() const { return sigma_; }    // zero if unknown
  [[nodiscard]] const std::vector<double>& errors() const { return errors_; }  // may be empty
  [[nodiscard]] Interval coefficients() const { return coefficients_.value_or(Interval{}); }
  [[nodiscard]] double log_likelihood(std::span<const double> residuals,
                                      std::vector<Series>& fitted) const;

 private:
  std::vector<std::size_t> lengths_;
  std::vector<double> sigma_, errors_;
  std::optional<Interval> coefficients_;
  double constant_ = 0;
};

// time = range * group slowness + shift. A seabed that cannot carry a point's mode is impossible.
class DispersionLikelihood final : public Likelihood {
 public:
  // The unknowns are the range and the shift, where their bounds differ. If `sheared`, the
  // shift's counts from the one that best suits the seabed and the range.
  DispersionLikelihood(DispersionPlan plan, std::vector<double> times, AutoregressiveNoise noise,
                       Interval range, Interval shift, bool sheared = true);
  // With an unknown time of emission, integrated out, in place of the shift. `emissions` gives each
  // point's, counted from 0. All series then share one coefficient and one unknown factor.
  DispersionLikelihood(DispersionPlan plan, std::vector<double> times, AutoregressiveNoise noise,
                       Interval range, std::vector<std::size_t> emissions);

  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double floor) const override;
  double linearise(const Hypothesis& hypothesis, std::span<const Variation> variations, double size,
                   Curvature& curvature) const override;
  double residuals(const Hypothesis& hypothesis, Residuals& found) const override;
  [[nodiscard]] bool differentiable() const override { return true; }
  [[nodiscard]] bool analytic() const override { return true; }
  [[nodiscard]] bool analytic_with_gradients() const override { return true; }
  [[nodiscard]] std::size_t unknowns() const override;

  struct Geometry {
    double range, shift;
  };
  [[nodiscard]] Geometry geometry(std::span<const double> unknowns,
                                  std::span<const double> slowness) const;

  [[nodiscard]] const DispersionPlan& plan() const { return plan_; }
  [[nodiscard]] const std::vector<double>& times() const { return times_; }
  [[nodiscard]] const AutoregressiveNoise& noise() const { return noise_; }
  [[nodiscard]] kernel::Timing timing() const;
  // Whether it has errors by point or emission times, which only the CPU's code knows.
  [[nodiscard]] bool host_only() const { return emission_ || !noise_.errors().empty(); }

 private:
  struct Scratch;
  static Scratch& scratch();
  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, Scratch& scratch) const;

  DispersionPlan plan_;
  std::vector<double> times_;
  AutoregressiveNoise noise_;
  std::shared_ptr<const EmissionTimes> emission_;
  Interval range_, shift_;
  double reach_ = 0, mean_time_ = 0;
};

}  // namespace geoacoustic
