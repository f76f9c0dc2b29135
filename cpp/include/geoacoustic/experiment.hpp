// The likelihood of reflection data whose experiment is not known exactly.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "geoacoustic/likelihood.hpp"

namespace geoacoustic {

// One band's |R| at grazing angles that all share an unknown shift.
//
// Plane waves just take the shifted angles. A point source's weights cannot move, so its plan is
// for Chebyshev's points in asinh(range / height), between which |R|^2 is interpolated.
class ShiftedBand {
 public:
  // For a plan at the stated angles (degrees): of plane waves, or without a shift.
  ShiftedBand(ReflectionPlan plan, std::size_t band);
  // For a plan at grid(first, last, count), where those angles bound all the shifted ones.
  ShiftedBand(ReflectionPlan plan, std::size_t band, std::span<const double> angles, double first,
              double last);
  // As ranges over the height.
  static std::vector<double> grid(double first, double last, std::size_t count);

  [[nodiscard]] std::size_t size() const {
    return angles_.empty() ? plan_.receivers() : angles_.size();
  }
  [[nodiscard]] const ReflectionPlan& plan() const { return plan_; }

  // `shift` is in degrees. If `slope` is not empty, it takes the derivative of |R| in the shift.
  void predict(Seabed seabed, double shift, std::span<double> magnitude,
               std::span<double> slope = {}) const;
  // Of |R|^2 / 2, for fluid layers.
  void differentiate(Seabed seabed, double shift, const Derivatives& wanted) const;

 private:
  struct Interpolation;
  [[nodiscard]] const Interpolation& interpolation(double shift) const;

  ReflectionPlan plan_;
  std::size_t band_;
  std::vector<double> angles_, points_;  // both empty without interpolation
};

struct ExperimentBounds {
  Interval angle_shift{};  // degrees
  Interval gain{};         // dB
  Interval log_freedom{};  // the logarithm of the errors' degrees of freedom, with heavy tails
};

// data = gain * band gain * |R|(angle + shift) + errors. A band's gain is its series' offset.
// The unknowns are the bounds that are free, in their order.
class ExperimentLikelihood final : public Likelihood {
 public:
  // One series of the errors: some of a band's receivers, in their order along angle.
  struct Series {
    std::size_t band;
    std::vector<std::size_t> receivers;
    std::vector<double> observed;
  };

  ExperimentLikelihood(std::vector<ShiftedBand> bands, std::vector<Series> series,
                       ErrorModel errors, const ExperimentBounds& bounds);

  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double floor) const override;
  double residuals(const Hypothesis& hypothesis, Residuals& found) const override;
  double linearise(const Hypothesis& hypothesis, std::span<const Variation> variations, double size,
                   Curvature& curvature) const override;
  [[nodiscard]] bool differentiable() const override { return true; }
  [[nodiscard]] bool analytic() const override { return true; }
  [[nodiscard]] bool analytic_with_gradients() const override { return true; }
  [[nodiscard]] bool analytic_with_shear() const override { return true; }
  [[nodiscard]] std::size_t unknowns() const override { return unknowns_.size(); }
  [[nodiscard]] Probe probe() const override;

  [[nodiscard]] std::size_t bands() const { return bands_.size(); }
  [[nodiscard]] std::size_t receivers() const { return bands_.front().size(); }
  // The gain times |R|, by band and receiver.
  void predict(Seabed seabed, std::span<const double> unknowns, std::span<double> values) const;

 private:
  struct Scratch;
  static Scratch& scratch();
  double fit(const Hypothesis& hypothesis, bool slopes, Scratch& found) const;
  void whiten(const Scratch& fitted, Residuals& found) const;
  [[nodiscard]] ErrorModel::Sample sample(const Scratch& fitted, std::size_t series,
                                          double log_freedom) const;

  std::vector<ShiftedBand> bands_;
  std::vector<Series> series_;
  ErrorModel errors_;
  Unknowns unknowns_;
  Unknown shift_, gain_, log_freedom_;
  double slowness_ = 0;
};

}  // namespace geoacoustic
