// The likelihood of transmission loss, which has no phase.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "geoacoustic/field.hpp"
#include "geoacoustic/likelihood.hpp"

namespace geoacoustic {

// Each datum is minus ten times the logarithm of the mean intensity over a window of receivers.
// The error model's offset, if it has one, is a level in dB that is added to the model's loss.
class LossLikelihood final : public Likelihood {
 public:
  // `windows` is by frequency and receiver: the datum that each belongs to, or -1. So are
  // `weights`.
  LossLikelihood(FieldPlan plan, std::vector<std::int64_t> windows, std::vector<double> weights,
                 std::vector<double> losses, ErrorModel noise);

  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double floor) const override;
  double residuals(const Hypothesis& hypothesis, Residuals& found) const override;
  double linearise(const Hypothesis& hypothesis, std::span<const Variation> variations, double size,
                   Curvature& curvature) const override;
  [[nodiscard]] bool analytic() const override { return plan_.differentiable(); }
  [[nodiscard]] bool analytic_with_gradients() const override { return analytic(); }
  [[nodiscard]] bool differentiable() const override { return true; }
  [[nodiscard]] std::size_t unknowns() const override { return plan_.unknowns(); }

 private:
  struct Scratch;
  static Scratch& scratch();
  // The log-likelihood of the scratch's field.
  [[nodiscard]] double compare(Scratch& scratch) const;
  void whiten(const Scratch& scratch, Residuals& found) const;
  void remove_levels(const Scratch& scratch, const Residuals& found, float* rows,
                     std::size_t count) const;

  FieldPlan plan_;
  std::vector<std::int64_t> windows_;
  std::vector<double> weights_;
  std::vector<double> losses_, sizes_, ones_;  // by datum
  ErrorModel noise_;
};

}  // namespace geoacoustic
