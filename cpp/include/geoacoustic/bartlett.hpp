// The likelihood of a measured field, for an unknown source and noise at each frequency
// (Xue et al. 2023, Eqs. 10 to 16).
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "geoacoustic/field.hpp"
#include "geoacoustic/likelihood.hpp"

namespace geoacoustic {

class BartlettLikelihood final : public Likelihood {
 public:
  // Each frequency has one or more vectors over the receivers, end to end: a measured pressure, or
  // the factors of a cross-spectral matrix. NaN marks a missing receiver. Each frequency's weight
  // is the number of snapshots that they stand for, times the share of independent receivers.
  BartlettLikelihood(FieldPlan plan, const std::vector<std::vector<Complex>>& vectors,
                     std::span<const double> weights);

  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double floor) const override;
  double residuals(const Hypothesis& hypothesis, Residuals& found) const override;
  double linearise(const Hypothesis& hypothesis, std::span<const Variation> variations, double size,
                   Curvature& curvature) const override;
  [[nodiscard]] bool analytic() const override { return plan_.differentiable(); }
  [[nodiscard]] bool analytic_with_gradients() const override { return analytic(); }
  [[nodiscard]] bool differentiable() const override { return true; }
  [[nodiscard]] std::size_t unknowns() const override { return plan_.unknowns(); }

  // Bartlett's power, for a replica at each receiver. It is zero for a replica of zeros.
  [[nodiscard]] double power(std::size_t frequency, std::span<const Complex> replica) const;

  struct Measurement {
    std::vector<Complex> vectors;  // of unit power in all, and zero where missing
    std::vector<double> present;   // one or zero
    // The log-likelihood is constant - exponent * ln(1 - Bartlett power).
    double exponent, constant;
  };
  [[nodiscard]] const FieldPlan& plan() const { return plan_; }
  [[nodiscard]] const std::vector<Measurement>& measurements() const { return measurements_; }

 private:
  struct Packed;  // the measurements, for the vector kernels

  // By frequency and receiver, in this thread's scratch space. Null if the array is out of water.
  [[nodiscard]] const Complex* replicas(const Hypothesis& hypothesis) const;

  FieldPlan plan_;
  std::vector<Measurement> measurements_;
  std::shared_ptr<const Packed> packed_;
};

}  // namespace geoacoustic
