// The wavenumber integral's nodes, from a tolerance.
//
// Nodes 2 pi / L apart, on a contour `offset` below the axis, add to the field at range r that at
// L - r times exp(-offset L). So L is twice the longest range. Beyond the last pole the integrand
// is smooth, and each range fades it out over a few of its own periods: far ranges stop first, and
// the nodes then spread geometrically to serve the near field.
//
// The contour leaves the origin as -offset tanh(k / (bend offset)). The poles of that function add
// an error of about exp((1 - bend pi / 4) offset L / 2), which sets the bend.
#include <algorithm>
#include <cmath>
#include <numbers>
#include <stdexcept>
#include <string>

#include "field/errors.hpp"
#include "field/parts.hpp"
#include "numerics/require.hpp"
#include "reflection/gauss.hpp"

namespace geoacoustic {
namespace {

constexpr double kBend = 4;
constexpr double kSpreading = 1.05;  // how much the spacing has grown at the last pole

}  // namespace

FieldRule::FieldRule(const Waveguide& guide, double frequency)
    : k0_(guide.wavenumber(frequency)), decay_(rule_decay(guide.accuracy.tolerance)) {
  const FieldAccuracy& accuracy = guide.accuracy;
  // At short range, steep multiples and the fastest wave set the spacing instead.
  const double period = std::max(
      {2 * guide.farthest, 12 * decay_ * std::sqrt((guide.water.depth + accuracy.max_depth) / k0_),
       1.5 * kBend * decay_ * accuracy.max_speed / (k0_ * guide.reference.speed)});
  const double spacing = 2 * std::numbers::pi / (kSpreading * period);
  offset_ = decay_ / period;

  // A slower wave is heard only by a source and a receiver that are both near the seafloor.
  smooth_from_ = k0_;
  for (const Reach& reach : guide.reaches) {
    smooth_from_ =
        std::max(smooth_from_, std::min(k0_ * guide.reference.speed / accuracy.min_speed,
                                        std::hypot(k0_, (margin(reach) + 2) / reach.clearance)));
  }
  double tail = 0;
  double spread = decay_;  // nodes over which the spacing grows by e
  for (const Reach& reach : guide.reaches) {
    const double length =
        std::min(4 * margin(reach) / reach.nearest,
                 std::hypot(smooth_from_, (margin(reach) + 2) / reach.separation) - smooth_from_);
    require(length < 1e6, "a receiver lies at the source. Move it, or narrow the bounds");
    tail = std::max(tail, length);
    spread = std::max(spread, length * reach.farthest / std::numbers::pi);
  }
  const double knee = smooth_from_ / spacing + 3 * spread;
  if (!(std::min(knee, (smooth_from_ + tail) / spacing) < 5 * kMaxNodes)) {
    throw std::invalid_argument("the fast field at " + std::to_string(std::lround(frequency)) +
                                " Hz needs more than a million nodes. Check the units (Hz, m), or "
                                "use modes");
  }
  while (horizontal_.empty() || horizontal_.back().real() * k0_ < smooth_from_ + tail) {
    const auto [position, weight] = half_line_abscissa(horizontal_.size());
    const double u = position / std::numbers::pi;
    const double rising = std::exp((u - knee) / spread);
    const double falling = std::exp((-u - knee) / spread);
    const double turn = std::tanh(spacing * u / (kBend * offset_));
    const Complex k(spacing * (u + spread * (rising - falling)), -offset_ * turn);
    const Complex slope = spacing * Complex(1 + rising + falling, (turn * turn - 1) / kBend);
    horizontal_.push_back(k / k0_);
    measure_.push_back(2.0 * k / k0_ * slope * (weight / std::numbers::pi));
  }
}

Complex FieldRule::measure(std::size_t node, const Reach& reach) const {
  const double root = std::sqrt(margin(reach));
  const double beyond = horizontal_[node].real() * k0_ - smooth_from_;
  const double along = beyond * reach.nearest / (2 * root) - root;
  if (along < -6 || reach.nearest == 0) return measure_[node];
  return along > root + 2 ? 0 : measure_[node] * (std::erfc(along) / 2);
}

// Rounding grows with the phases, and in a stiff solid that a slow wave passes through. The contour
// magnifies it by exp(offset * range).
bool FieldRule::float_serves(const Waveguide& guide, bool water, bool bessel) const {
  const double length = 2 * guide.accuracy.max_depth + (water ? 2 * guide.water.depth : 0) +
                        (bessel ? guide.farthest : 0);
  const double stiffness = smooth_from_ / k0_ * guide.accuracy.max_speed / guide.reference.speed;
  return guide.accuracy.tolerance >= 4e-8 * (30 + k0_ * length + std::pow(stiffness, 4) / 4) *
                                         std::exp(offset_ * guide.farthest);
}

}  // namespace geoacoustic
