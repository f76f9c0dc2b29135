#include "geoacoustic/device.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <mutex>
#include <utility>
#include <vector>

#include "device/batcher.hpp"
#include "field/parts.hpp"
#include "geoacoustic/bartlett.hpp"
#include "geoacoustic/dispersion.hpp"
#include "geoacoustic/joint.hpp"

namespace geoacoustic {
namespace device {
namespace {

constexpr std::size_t kChecks = 24;  // possible seabeds on which the device must agree
constexpr double kAgreement = 1e-3;  // of the log-likelihood, or of the number of data

void give_way(const DeviceError& error, bool required) {
  if (required) throw DeviceError(std::string(error.what()) + ". Use device = \"cpu\"");
  std::fprintf(stderr, "warning: %s. The CPU takes over.\n", error.what());
}

class CheckedLikelihood final : public Likelihood {
 public:
  CheckedLikelihood(std::shared_ptr<const Likelihood> reference, std::unique_ptr<Batcher> batcher,
                    bool required)
      : cpu_(std::move(reference)), batcher_(std::move(batcher)), required_(required) {}

  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double floor) const override {
    return cpu_->evaluate(hypothesis, floor);
  }
  double linearise(const Hypothesis& hypothesis, std::span<const Variation> variations, double size,
                   Curvature& curvature) const override {
    return cpu_->linearise(hypothesis, variations, size, curvature);
  }
  [[nodiscard]] bool differentiable() const override { return cpu_->differentiable(); }
  [[nodiscard]] bool analytic() const override { return cpu_->analytic(); }
  [[nodiscard]] bool analytic_with_gradients() const override {
    return cpu_->analytic_with_gradients();
  }
  [[nodiscard]] bool analytic_with_shear() const override { return cpu_->analytic_with_shear(); }
  [[nodiscard]] bool batched() const override { return true; }
  [[nodiscard]] std::size_t unknowns() const override { return cpu_->unknowns(); }
  [[nodiscard]] Probe probe() const override { return cpu_->probe(); }

  void evaluate_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                      std::span<double> values, int threads) const override {
    check_batch(batch, unknown_rows, values);
    bool fits = true;
    for (std::size_t i = 0; i < batch.size(); ++i) fits &= suits(batch[i]);
    if (!fits || !run(batch, unknown_rows, values)) {
      cpu_->evaluate_batch(batch, unknown_rows, values, threads);
    }
  }

  void linearise_batch(std::span<Linearisation> requests, int threads) const override {
    const bool fits = std::ranges::all_of(requests, [](const Linearisation& request) {
      return suits(request.hypothesis.seabed) && request.variations.size() <= kMaxVariations;
    });
    if (!fits || !run(requests)) cpu_->linearise_batch(requests, threads);
  }

 private:
  static bool suits(Seabed seabed) { return seabed.size() <= kMaxMedia && !has_gradients(seabed); }

  // Only the values are checked, since the curvature shapes proposals and never the posterior.
  bool run(std::span<Linearisation> requests) const {
    const std::scoped_lock lock(lock_);
    if (!batcher_ || !batcher_->linearises()) return false;
    try {
      std::vector<double> values(requests.size());
      batcher_->linearise(requests, values);
      for (std::size_t i = 0; i < values.size(); ++i) {
        const Hypothesis& hypothesis = requests[i].hypothesis;
        requests[i].value = values[i];
        if (linearised_ >= kChecks) continue;
        const std::array<std::int64_t, 2> offsets{0, std::ssize(hypothesis.seabed)};
        linearised_ += compare({.media = hypothesis.seabed, .offsets = offsets},
                               hypothesis.unknowns, {&values[i], 1});
      }
      return true;
    } catch (const DeviceError& error) {
      give_way(error, required_);
      batcher_.reset();
      for (Linearisation& request : requests) {
        request.curvature.reset(request.curvature.gradient.size());
      }
      return false;
    }
  }

  bool run(const SeabedBatch& batch, std::span<const double> unknown_rows,
           std::span<double> values) const {
    const std::scoped_lock lock(lock_);
    if (!batcher_) return false;
    try {
      batcher_->evaluate(batch, unknown_rows, values);
      if (agreed_ < kChecks && !values.empty()) agreed_ += compare(batch, unknown_rows, values);
      for (std::size_t i = 0; i < values.size(); ++i) {
        if (values[i] != kDeferred) continue;
        cpu_->evaluate_batch({.media = batch.media, .offsets = batch.offsets.subspan(i, 2)},
                             unknown_rows.subspan(i * unknowns(), unknowns()), values.subspan(i, 1),
                             1);
      }
      return true;
    } catch (const DeviceError& error) {
      give_way(error, required_);
      batcher_.reset();
      return false;
    }
  }

  // Returns how many agree.
  std::size_t compare(const SeabedBatch& batch, std::span<const double> unknown_rows,
                      std::span<const double> found) const {
    std::vector<double> expected(std::min(batch.size(), kChecks));
    cpu_->evaluate_batch(
        {.media = batch.media, .offsets = batch.offsets.first(expected.size() + 1)},
        unknown_rows.first(expected.size() * unknowns()), expected, 1);
    std::size_t agreeing = 0;
    std::size_t borderline = 0;  // rounding can move one seabed across a mode's cut-off
    for (std::size_t i = 0; i < expected.size(); ++i) {
      if (found[i] == kDeferred) continue;
      if (expected[i] == kImpossible && found[i] == kImpossible) continue;
      const double scale = std::max(std::abs(expected[i]), static_cast<double>(batcher_->data()));
      if (std::isfinite(scale) && std::abs(found[i] - expected[i]) <= kAgreement * scale) {
        ++agreeing;
      } else if (std::min(expected[i], found[i]) != kImpossible || ++borderline > 1) {
        throw DeviceError("the CUDA device gave a log-likelihood of " + std::to_string(found[i]) +
                          " where the CPU gives " + std::to_string(expected[i]) +
                          ", so it is refused");
      }
    }
    return agreeing;
  }

  std::shared_ptr<const Likelihood> cpu_;
  mutable std::mutex lock_;
  mutable std::unique_ptr<Batcher> batcher_;  // null once it has given way
  mutable std::size_t agreed_ = 0, linearised_ = 0;
  bool required_;
};

}  // namespace

Traffic& traffic() {
  static Traffic counts;
  return counts;
}

std::shared_ptr<Likelihood> checked(std::shared_ptr<const Likelihood> reference,
                                    std::unique_ptr<Batcher> batcher, bool required) {
  return std::make_shared<CheckedLikelihood>(std::move(reference), std::move(batcher), required);
}

#ifndef GEOACOUSTIC_HAS_CUDA
std::unique_ptr<Batcher> cuda_batcher(const Likelihood& /*likelihood*/, int /*device*/) {
  throw DeviceError(cuda_devices().reason);
}
#endif

}  // namespace device

#ifndef GEOACOUSTIC_HAS_CUDA
Devices cuda_devices() {
  return {.reason = "this build has no CUDA; build it with -DGEOACOUSTIC_CUDA=ON"};
}
#endif

std::shared_ptr<Likelihood> on_device(const std::shared_ptr<const Likelihood>& likelihood,
                                      const DeviceSettings& settings) {
  if (const auto* joint = dynamic_cast<const JointLikelihood*>(likelihood.get())) {
    auto parts = joint->parts();
    for (auto& part : parts) {
      if (const auto moved = on_device(part, settings)) part = moved;
    }
    return parts == joint->parts() ? nullptr : std::make_shared<JointLikelihood>(parts);
  }
  const auto* dispersion = dynamic_cast<const DispersionLikelihood*>(likelihood.get());
  if (dispersion != nullptr && dispersion->host_only()) return nullptr;
  const auto* field = dynamic_cast<const BartlettLikelihood*>(likelihood.get());
  if (field != nullptr && !field->plan().parts().guide.water.functions.empty()) return nullptr;
  try {
    auto batcher = (settings.emulated ? device::emulated_batcher : device::cuda_batcher)(
        *likelihood, settings.device);
    return batcher ? device::checked(likelihood, std::move(batcher), settings.required) : nullptr;
  } catch (const DeviceError& error) {
    device::give_way(error, settings.required);
    return nullptr;
  }
}

}  // namespace geoacoustic
