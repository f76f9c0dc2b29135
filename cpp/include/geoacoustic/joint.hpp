// Several data sets on one seabed, and the kinds of data that only ever join others.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "geoacoustic/likelihood.hpp"

namespace geoacoustic {

// The sum of its parts. Their unknowns lie end to end.
class JointLikelihood final : public Likelihood {
 public:
  explicit JointLikelihood(std::vector<std::shared_ptr<const Likelihood>> parts);

  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double floor) const override;
  double linearise(const Hypothesis& hypothesis, std::span<const Variation> variations, double size,
                   Curvature& curvature) const override;
  void evaluate_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                      std::span<double> values, int threads) const override;
  void linearise_batch(std::span<Linearisation> requests, int threads) const override;
  [[nodiscard]] bool differentiable() const override;
  [[nodiscard]] bool analytic() const override;
  [[nodiscard]] bool analytic_with_gradients() const override;
  [[nodiscard]] bool analytic_with_shear() const override;
  [[nodiscard]] bool batched() const override;
  [[nodiscard]] std::size_t unknowns() const override;
  [[nodiscard]] Probe probe() const override;

  [[nodiscard]] const std::vector<std::shared_ptr<const Likelihood>>& parts() const {
    return parts_;
  }

 private:
  template <class Call>
  double sum_parts(const Hypothesis& hypothesis, Call call) const;

  std::vector<std::shared_ptr<const Likelihood>> parts_;
};

struct Pick {
  double value, sigma;
};

// Two-way times below the seafloor. Each is the echo of some interface, chosen in proportion to
// its reflection coefficient, so interfaces that were not picked remain possible.
class HorizonLikelihood final : public Likelihood {
 public:
  HorizonLikelihood(std::vector<Pick> times, double frequency);

  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double floor) const override;
  double residuals(const Hypothesis& hypothesis, Residuals& found) const override;
  [[nodiscard]] bool differentiable() const override { return true; }
  [[nodiscard]] bool cheap() const override { return true; }

 private:
  std::vector<Pick> times_;
  double frequency_;
};

enum class CoreProperty : std::uint8_t { kCp, kDensity, kAlphaP, kCs };

struct CoreSample {
  double depth;  // below the seafloor
  CoreProperty property;
  Pick measured;
};

// Point measurements with Gaussian errors, made at one frequency.
class CoreLikelihood final : public Likelihood {
 public:
  CoreLikelihood(std::vector<CoreSample> samples, double frequency);

  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double floor) const override;
  double residuals(const Hypothesis& hypothesis, Residuals& found) const override;
  double linearise(const Hypothesis& hypothesis, std::span<const Variation> variations, double size,
                   Curvature& curvature) const override;
  [[nodiscard]] bool differentiable() const override { return true; }
  [[nodiscard]] bool cheap() const override { return true; }

 private:
  std::vector<CoreSample> samples_;
  double frequency_;
};

}  // namespace geoacoustic
