#include "geoacoustic/water_prior.hpp"

#include <cmath>
#include <utility>

#include "geoacoustic/modes.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

class WaterPrior final : public Likelihood {
 public:
  WaterPrior(std::shared_ptr<const Likelihood> data, std::size_t first, std::size_t count)
      : data_(std::move(data)), first_(first), count_(count) {}

  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double floor) const override {
    const double added = term(hypothesis);
    return data_->evaluate(hypothesis, floor - added) + added;
  }
  double residuals(const Hypothesis& hypothesis, Residuals& found) const override {
    return data_->residuals(hypothesis, found) + term(hypothesis);
  }
  double linearise(const Hypothesis& hypothesis, std::span<const Variation> variations, double size,
                   Curvature& curvature) const override {
    const double value = data_->linearise(hypothesis, variations, size, curvature);
    if (!std::isfinite(value)) return value;
    for (std::size_t i = first_; i < first_ + count_; ++i) {
      const std::size_t at = variations.size() + i;
      curvature.gradient[at] -= kPrecision * (hypothesis.unknowns[i] - 0.5);
      curvature.matrix[at * curvature.gradient.size() + at] += kPrecision;
    }
    return value + term(hypothesis);
  }
  [[nodiscard]] bool differentiable() const override { return data_->differentiable(); }
  [[nodiscard]] bool analytic() const override { return data_->analytic(); }
  [[nodiscard]] bool analytic_with_gradients() const override {
    return data_->analytic_with_gradients();
  }
  [[nodiscard]] std::size_t unknowns() const override { return data_->unknowns(); }
  [[nodiscard]] Probe probe() const override { return data_->probe(); }

 private:
  static constexpr double kPrecision = 4 * kWaterReach * kWaterReach;  // of a share

  [[nodiscard]] double term(const Hypothesis& hypothesis) const {
    double sum = 0;
    for (const double share : hypothesis.unknowns.subspan(first_, count_)) {
      sum -= kPrecision * (share - 0.5) * (share - 0.5) / 2;
    }
    return sum;
  }

  std::shared_ptr<const Likelihood> data_;
  std::size_t first_, count_;
};

}  // namespace

std::shared_ptr<Likelihood> with_water_prior(std::shared_ptr<const Likelihood> likelihood,
                                             std::size_t first, std::size_t count) {
  require(likelihood != nullptr && first + count <= likelihood->unknowns(),
          "the water's functions must be among the likelihood's unknowns");
  return std::make_shared<WaterPrior>(std::move(likelihood), first, count);
}

}  // namespace geoacoustic
