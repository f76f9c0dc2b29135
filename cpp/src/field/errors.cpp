#include "field/errors.hpp"

#include <algorithm>
#include <limits>
#include <map>
#include <numbers>

namespace geoacoustic {
namespace {

constexpr double kBandRatio = 1.4;  // of the longest and shortest ranges that count as similar
constexpr std::size_t kFewestProbes = 12;
constexpr std::size_t kNodesPerProbe = 32;
// The probes miss the peaks of the integrand, where rounding is largest.
constexpr double kProbeMargin = 8;

}  // namespace

FieldErrors::FieldErrors(const Waveguide& guide, double frequency, const FieldRule& rule,
                         double tolerance, double epsilon, bool tabulated)
    : nodes_(rule.horizontal().size()),
      k0_(guide.wavenumber(frequency)),
      offset_(-rule.horizontal().back().imag() * k0_),
      // With J0's own error, where its two series meet.
      error_(rule_error(tolerance) + (tabulated || epsilon < 1e-10 ? 3e-12 : 1e-5)) {
  const std::size_t count = std::min(nodes_, kFewestProbes + nodes_ / kNodesPerProbe);
  for (std::size_t i = 0; i < count; ++i) probes_.push_back((2 * i + 1) * nodes_ / (2 * count));
  std::map<long, Band> bands;
  for (std::size_t i = 0; i < guide.reaches.size(); ++i) {
    const Reach& reach = guide.reaches[i];
    const double share = (guide.farthest + 1 / k0_) / (reach.farthest + 1 / k0_);
    Band& band = bands[static_cast<long>(std::log(share) / std::log(kBandRatio))];
    if (band.receivers.empty()) band.reach = reach;
    band.reach.nearest = std::min(band.reach.nearest, reach.nearest);
    band.reach.farthest = std::max(band.reach.farthest, reach.farthest);
    band.receivers.push_back(i);
  }
  for (auto& [index, band] : bands) {
    const double phase = k0_ * band.reach.farthest;
    const double bessel = tabulated ? std::numeric_limits<double>::epsilon() : epsilon;
    band.rounding = std::pow(epsilon + bessel * phase / 4, 2);
    for (const std::size_t probe : probes_) {
      const Complex x = rule.horizontal()[probe] * phase;
      band.weights.push_back(std::norm(rule.measure(probe, band.reach)) * std::exp(-2 * x.imag()) /
                             (1 + std::numbers::pi * std::abs(x)) * kProbeMargin * kProbeMargin *
                             static_cast<double>(nodes_) / static_cast<double>(count));
    }
    bands_.push_back(std::move(band));
  }
}

template <class T>
double FieldErrors::relative(const Waveguide& guide, const Scene& scene, const T* green,
                             std::size_t stride, double gain,
                             std::span<const Complex> values) const {
  thread_local std::vector<double> changes;
  thread_local std::vector<double> sizes;
  changes.assign(probes_.size(), 0);
  sizes.assign(probes_.size(), 0);
  for (int row = 0; row < 2 * guide.stations; ++row, green += stride) {
    for (std::size_t i = 0; i < probes_.size(); ++i) {
      const double value = green[probes_[i]];
      const double change = green[nodes_ + i] - value;
      changes[i] += change * change;
      sizes[i] += value * value;
    }
  }
  double worst = 0;
  for (const Band& band : bands_) {
    double power = 0;
    double spherical = 0;
    double range = 0;
    for (const std::size_t i : band.receivers) {
      const double separation = guide.reaches[i].separation;
      power += std::norm(values[i]);
      spherical += 1 / (scene.ranges[i] * scene.ranges[i] + separation * separation);
      range = std::max(range, scene.ranges[i]);
    }
    if (power == 0) continue;  // at the surface
    const auto count = static_cast<double>(band.receivers.size());
    // Close under the surface the field is weak, and so are its errors.
    const double rate = k0_ + std::sqrt(spherical / count) + 2 / scene.placement.water_depth;
    const double shallow = std::min(1.0, rate * scene.placement.source_depth) *
                           std::min(1.0, rate * scene.marks.back().depth);
    double noise = 0;
    for (std::size_t i = 0; i < probes_.size(); ++i) {
      noise += band.weights[i] * (changes[i] / 2 + band.rounding * sizes[i]);
    }
    noise *= gain * gain * count / guide.stations;
    if (!guide.fixed_ranges) {
      noise *= std::exp(2 * offset_ * (range - band.reach.farthest)) *
               (1 + k0_ * band.reach.farthest) / (1 + k0_ * range);
    }
    const double error = (noise + spherical * std::pow(error_ * shallow, 2)) / power;
    if (std::isnan(error)) return error;
    worst = std::max(worst, error);
  }
  return std::sqrt(worst);
}

template double FieldErrors::relative(const Waveguide&, const Scene&, const float*, std::size_t,
                                      double, std::span<const Complex>) const;
template double FieldErrors::relative(const Waveguide&, const Scene&, const double*, std::size_t,
                                      double, std::span<const Complex>) const;

}  // namespace geoacoustic
