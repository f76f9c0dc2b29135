// The one likelihood interface, and the likelihoods that implement it.
#pragma once

#include <cstddef>
#include <limits>
#include <span>
#include <vector>

#include "geoacoustic/error_model.hpp"
#include "geoacoustic/reflection.hpp"
#include "geoacoustic/seabed.hpp"

namespace geoacoustic {

inline constexpr double kImpossible = -std::numeric_limits<double>::infinity();

inline constexpr int kJacobianCost = 4;  // evaluations, for an analytic one

// The gradient of a log-likelihood, and its Gauss-Newton matrix (the lower triangle, by rows).
struct Curvature {
  std::vector<double> gradient;
  std::vector<double> matrix;
  int evaluations = 0;  // that it counts as

  void reset(std::size_t size) {
    gradient.assign(size, 0);
    matrix.assign(size * size, 0);
    evaluations = kJacobianCost;
  }
};

// How the data see the seabed. It shapes the sampler's proposals, and never the posterior.
struct Probe {
  double slowness = 0;  // horizontal (s/m), at which the data fix the layers' delays best
  Water water;          // set only for magnitudes of reflection, which leave a mirror ambiguity
  std::size_t unknowns = 0;  // that those magnitudes bring, which add no rival modes
};

struct Hypothesis {
  Seabed seabed;
  // What else the likelihood needs, such as geometry. Each is uniform on [0, 1] in the prior.
  std::span<const double> unknowns;
  // Empty, or what an evaluation of a similar seabed left here to start from.
  std::vector<double>& memory;
  bool nearby = false;  // whether that seabed was all but the same
};

// The arguments of Likelihood::linearise(), and its result.
struct Linearisation {
  Hypothesis hypothesis;
  std::span<const Variation> variations;
  double size;
  Curvature& curvature;
  double value = 0;
};

class Likelihood {
 public:
  virtual ~Likelihood() = default;

  // The log-likelihood, or NaN if the forward model failed. Once the value is certain to lie
  // below `floor`, any value below `floor` may be returned. Safe from many threads.
  [[nodiscard]] virtual double evaluate(const Hypothesis& hypothesis, double floor) const = 0;

  // The log-likelihood. If it is differentiable(), also adds its curvature along `variations`,
  // which are in the order of their media and `size` long. The unknowns follow them. The
  // curvature may be approximate. Unless overridden, it comes from differences of residuals().
  virtual double linearise(const Hypothesis& hypothesis, std::span<const Variation> variations,
                           double size, Curvature& curvature) const;

  // The log-likelihood, and the residuals behind it.
  virtual double residuals(const Hypothesis& hypothesis, Residuals& /*found*/) const {
    return evaluate(hypothesis, kImpossible);
  }

  [[nodiscard]] virtual bool differentiable() const { return false; }
  // Whether it needs no differences for homogeneous fluid layers.
  [[nodiscard]] virtual bool analytic() const { return false; }
  // The same for fluid layers with gradients.
  [[nodiscard]] virtual bool analytic_with_gradients() const { return false; }
  // The same for elastic layers, with or without them.
  [[nodiscard]] virtual bool analytic_with_shear() const { return false; }
  // Whether it costs next to nothing beside a forward model.
  [[nodiscard]] virtual bool cheap() const { return false; }
  // Whether the sampler should hand it whole populations, through the calls for batches.
  [[nodiscard]] virtual bool batched() const { return false; }
  [[nodiscard]] virtual std::size_t unknowns() const { return 0; }
  [[nodiscard]] virtual Probe probe() const { return {}; }

  // `unknown_rows` has one row for each seabed.
  virtual void evaluate_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                              std::span<double> values, int threads) const;
  // What linearise() does, for each request.
  virtual void linearise_batch(std::span<Linearisation> requests, int threads) const;
  // Each seabed's row of residuals, which is NaN where the data are impossible.
  void residuals_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                       std::span<double> values) const;

 protected:
  void check_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                   std::span<double> values) const;
};

// No data, which leaves the prior.
class FlatLikelihood final : public Likelihood {
 public:
  FlatLikelihood() = default;
  explicit FlatLikelihood(std::size_t unknowns) : unknowns_(unknowns) {}

  [[nodiscard]] double evaluate(const Hypothesis& /*hypothesis*/, double /*floor*/) const override {
    return 0;
  }
  [[nodiscard]] bool differentiable() const override { return true; }
  [[nodiscard]] bool cheap() const override { return true; }
  [[nodiscard]] std::size_t unknowns() const override { return unknowns_; }

 private:
  std::size_t unknowns_ = 0;
};

// The white, Gaussian member of ErrorModel's family, kept with its data in bands of equal length.
// So a device can take it, and a likelihood can stop at the first band that fits too badly.
class GaussianNoise {
 public:
  // A NaN in `observed` is a missing datum. With `unknown_scale`, each band's deviations carry an
  // unknown factor, taken at its most likely value. That equals integrating it out under
  // Jeffreys' prior, but for a constant.
  GaussianNoise(std::span<const double> observed, std::span<const double> sigma, std::size_t bands,
                bool unknown_scale);

  [[nodiscard]] std::size_t size() const { return observed_.size(); }
  [[nodiscard]] const std::vector<double>& observed() const { return observed_; }
  [[nodiscard]] const std::vector<double>& weights() const { return weights_; }
  [[nodiscard]] const std::vector<double>& counts() const { return counts_; }
  [[nodiscard]] bool empty(std::size_t band) const { return counts_[band] == 0; }
  // The log-likelihood is this plus each band's term.
  [[nodiscard]] double constant() const { return constant_; }
  [[nodiscard]] double term(std::size_t band, std::span<const double> predicted) const;
  // Each datum's inverse deviation, with any unknown factor at its most likely, and its residual.
  void standardise(std::size_t band, std::span<const double> predicted, std::span<double> weights,
                   std::span<double> residuals) const;
  // Whether no term is positive, so that a partial sum bounds the whole.
  [[nodiscard]] bool monotone() const { return !unknown_scale_; }

 private:
  [[nodiscard]] double misfit(std::size_t band, std::span<const double> predicted) const;

  std::vector<double> observed_;
  std::vector<double> weights_;  // 1 / sigma, or zero where missing
  std::vector<double> counts_;
  double constant_ = 0;
  bool unknown_scale_;
};

class ReflectionLikelihood final : public Likelihood {
 public:
  ReflectionLikelihood(ReflectionPlan plan, GaussianNoise noise);
  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double floor) const override;
  [[nodiscard]] bool differentiable() const override { return true; }
  [[nodiscard]] bool analytic() const override { return true; }
  [[nodiscard]] bool analytic_with_gradients() const override { return true; }
  [[nodiscard]] bool analytic_with_shear() const override { return true; }
  double residuals(const Hypothesis& hypothesis, Residuals& found) const override;
  double linearise(const Hypothesis& hypothesis, std::span<const Variation> variations, double size,
                   Curvature& curvature) const override;
  [[nodiscard]] Probe probe() const override;
  void evaluate_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                      std::span<double> values, int threads) const override;

  [[nodiscard]] const ReflectionPlan& plan() const { return plan_; }
  [[nodiscard]] const GaussianNoise& noise() const { return noise_; }

 private:
  ReflectionPlan plan_;
  GaussianNoise noise_;
};

}  // namespace geoacoustic
