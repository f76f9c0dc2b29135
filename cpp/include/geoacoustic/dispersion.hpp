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
#include "geoacoustic/random.hpp"

namespace geoacoustic {

namespace kernel {
struct Timing;
}

class EmissionTimes;

// time = range * group slowness + shift. A seabed that cannot carry a point's mode is impossible.
class DispersionLikelihood final : public Likelihood {
 public:
  // The unknowns are the water's functions, and then the range and the shift, where their bounds
  // differ. If `sheared`, the
  // shift's counts from the one that best suits the seabed and the range.
  DispersionLikelihood(DispersionPlan plan, std::vector<double> times, ErrorModel noise,
                       Interval range, Interval shift, bool sheared = true);
  // With an unknown time of emission, integrated out, in place of the shift. `emissions` gives each
  // point's, counted from 0. All series then share one coefficient and one unknown factor.
  DispersionLikelihood(DispersionPlan plan, std::vector<double> times, ErrorModel noise,
                       Interval range, std::vector<std::size_t> emissions);

  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double floor) const override;
  double linearise(const Hypothesis& hypothesis, std::span<const Variation> variations, double size,
                   Curvature& curvature) const override;
  double residuals(const Hypothesis& hypothesis, Residuals& found) const override;
  [[nodiscard]] bool differentiable() const override { return true; }
  [[nodiscard]] bool analytic() const override { return true; }
  [[nodiscard]] bool analytic_with_gradients() const override { return true; }
  [[nodiscard]] std::size_t unknowns() const override { return unknowns_.size(); }

  struct Geometry {
    double range, shift;
  };
  [[nodiscard]] Geometry geometry(std::span<const double> unknowns,
                                  std::span<const double> slowness) const;

  // With unknown emission times: draws them by point, and returns the coefficient and the factor.
  std::array<double, 2> draw_emission(std::span<const double> residuals, Random& random,
                                      std::span<double> times) const;

  [[nodiscard]] const DispersionPlan& plan() const { return plan_; }
  [[nodiscard]] const std::vector<double>& times() const { return times_; }
  [[nodiscard]] const ErrorModel& noise() const { return noise_; }
  [[nodiscard]] kernel::Timing timing() const;
  // Whether it has errors by point, emission times, uncertain water or a slope, which only the
  // CPU's code knows.
  [[nodiscard]] bool host_only() const {
    return emission_ || !noise_.errors().empty() || !noise_.simple() || plan_.functions() > 0 ||
           plan_.sloping();
  }

 private:
  struct Scratch;
  static Scratch& scratch();
  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, Scratch& scratch) const;

  [[nodiscard]] DispersionPlan::Passage passage(std::span<const double> unknowns) const {
    return {.water = unknowns.first(plan_.functions()), .range = range_.at(unknowns.data())};
  }

  DispersionPlan plan_;
  std::vector<double> times_;
  ErrorModel noise_;
  std::shared_ptr<const EmissionTimes> emission_;
  Unknowns unknowns_;
  Unknown range_, shift_;
  double reach_ = 0, mean_time_ = 0;
};

}  // namespace geoacoustic
