#include "reflection/panels.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "numerics/legendre.hpp"
#include "reflection/kernels.hpp"

namespace geoacoustic {
namespace {

constexpr std::size_t kPoints = kernel::kPanelSize;
constexpr double kRightAngle = std::numbers::pi / 2;
// The integrand grows by the exponential of this, at most. A deeper contour would keep further
// from the poles, but magnify the error of interpolation.
constexpr double kGrowth = 2;
constexpr double kRootZones = 12;    // Fresnel zones in a root: more could hide a narrow resonance
constexpr int kLeastSavedRoots = 2;  // for some receivers to leave early, which costs one
constexpr double kBounces = 4;       // through the whole seabed, that the smallest parts allow for
constexpr double kFar = 18;  // the least argument of J0 at which Hankel's expansion is exact
// Shares of the tolerance.
constexpr double kPartShare = 1e-3;     // for the oscillation in each of the smallest parts
constexpr double kPoleShare = 0.03;     // for the few of those that lie beside a pole
constexpr double kCarrierShare = 0.03;  // for interpolating a constant
constexpr double kEndShare = 0.1;       // for the integrand's size where the contour ends

// The phase over half a panel, at which a wave's Legendre coefficient of this degree is `size`.
double phase_within(double degree, double size) {
  return degree * (2 / std::numbers::e) * std::pow(size, 1 / degree);
}

Complex lagrange(std::size_t node, double share, double carrier) {
  const auto rule = legendre_rule(kPoints);
  double value = 1;
  for (std::size_t other = 0; other < kPoints; ++other) {
    if (other == node) continue;
    value *= (share - rule[other].position) / (rule[node].position - rule[other].position);
  }
  return value * std::polar(1.0, 2 * carrier * (rule[node].position - share));
}

double legendre(std::size_t degree, double x) {
  double lower = 0;
  double value = 1;
  for (std::size_t n = 0; n < degree; ++n) {
    const auto order = static_cast<double>(n);
    lower = std::exchange(value, ((2 * order + 1) * x * value - order * lower) / (order + 1));
  }
  return value;
}

}  // namespace

// At an angle x + i y, the integrand of a receiver at the specular angle a grows as
// exp(k D sinh(y) sin(x - a)). So a contour stays near the real axis down to that angle, and then
// leaves it. The receivers share the part near the axis, and leave it in blocks.
Panels::Panels(const Sommerfeld& integral, const Accuracy& accuracy)
    : integral_(integral),
      tolerance_(accuracy.tolerance),
      critical_(std::acos(std::min(1.0, integral.water.speed / accuracy.max_speed))),
      echo_phase_(2 * kBounces *
                  integral.path(integral.frequencies.back(), accuracy.max_depth).range),
      carrier_(phase_within(kPoints, kCarrierShare * tolerance_)),
      order_(integral.ranges.size()) {
  std::iota(order_.begin(), order_.end(), 0);
  std::ranges::sort(order_, {}, [&](std::size_t i) { return std::pair(-integral.ranges[i], i); });
  order_.resize((order_.size() + kPoints - 1) / kPoints * kPoints, std::size_t{order_.back()});
  const double waves = integral.frequencies.front() / integral.water.speed;
  for (const std::size_t i : order_) {
    ranges_.push_back(waves * integral.ranges[i]);
    distances_.push_back(waves * std::hypot(integral.ranges[i], integral.height));
  }
  const auto specular = [&](std::size_t i) {
    return std::atan2(integral.height, integral.ranges[order_[i]]);
  };
  const Path longest = path(integral.frequencies.back(), 0);
  const double length = std::hypot(longest.range, longest.height);
  const double zone = std::sqrt(2 / length);
  const double span = kRightAngle - specular(0);
  const int count = static_cast<int>(std::ceil(span / (kRootZones * zone)));
  Complex end = kRightAngle;
  std::size_t following = order_.size();
  for (int left = count - 1; left >= 0; --left) {
    const double rise = kGrowth / (length * std::sin((left + 1) * span / count));
    const Complex next(specular(0) + left * span / count, std::min(rise, zone));
    roots_.push_back(
        {.from = std::exchange(end, next), .to = next, .first = 0, .count = following});
    std::size_t staying = following;
    while (staying > kPoints && specular(staying - kPoints) >= end.real()) staying -= kPoints;
    if (staying == following || left < kLeastSavedRoots) continue;
    leave_axis(end, staying, following - staying);
    following = staying;
  }
  leave_axis(end, 0, following);
}

// Until the integrand has faded. The way keeps clear of x = 0, where slow waves have their poles.
void Panels::leave_axis(Complex start, std::size_t first, std::size_t count) {
  const Path longest = path(integral_.frequencies.front(), first);
  const auto faded = [&](Complex angle) {
    return longest.growth(std::cos(angle), std::sin(angle)) < std::log(kEndShare * tolerance_);
  };
  Arc arc{.from = start, .to = start, .first = first, .count = count};
  double reach = kRootZones * std::sqrt(0.5 / std::hypot(longest.range, longest.height));
  for (; !faded(arc.to); reach *= 2) {
    arc.from = arc.to;
    const double sideways = std::min(reach, arc.from.real() - start.real() / 2);
    arc.to += sideways > start.real() / 10 || sideways == reach ? Complex(-sideways, sideways)
                                                                : Complex(0, std::min(reach, 1.0));
    while (faded(arc.at(0.9))) arc.to = arc.at(0.9);
    roots_.push_back(arc);
  }
}

bool Panels::smallest(const Arc& arc) const {
  const Path longest = path(integral_.frequencies.back(), arc.first);
  const double half = std::abs(arc.to - arc.from) / 2;
  return std::ranges::all_of(std::array{arc.from, arc.at(0.5), arc.to}, [&](Complex angle) {
    const double phase = longest.range * std::abs(std::sin(angle)) +
                         (longest.height + echo_phase_) * std::abs(std::cos(angle));
    if (half * phase > phase_within(2 * kPoints, kPartShare * tolerance_)) return false;
    // The rule converges at the rate of the largest ellipse that holds no singularity.
    const double clear =
        std::min(angle.real(), std::hypot(std::max(angle.real() - critical_, 0.0), angle.imag()));
    return 2.0 * kPoints * std::asinh(clear / half) > -std::log(kPoleShare * tolerance_);
  });
}

std::size_t Panels::parts(std::size_t most) const {
  std::vector<Arc> pending = roots_;
  std::size_t count = 0;
  while (!pending.empty() && count + pending.size() <= most) {
    const Arc arc = pending.back();
    pending.pop_back();
    if (smallest(arc)) {
      ++count;
    } else {
      for (const Arc& half : arc.halves()) pending.push_back(half);
    }
  }
  return count + pending.size();
}

std::array<Complex, kernel::kPanelSize> Panels::vertical(const Arc& arc) {
  std::array<Complex, kPoints> values;
  std::ranges::transform(legendre_rule(kPoints), values.begin(), [&](const QuadraturePoint& point) {
    return std::sin(arc.at(point.position));
  });
  return values;
}

// In terms of the angle, (s / q) ds is s times the fall in the angle.
void Panels::integrand(const Arc& arc, double share, double weight, double* weights) const {
  const std::vector<double>& frequencies = integral_.frequencies;
  const Complex s = std::cos(arc.at(share));
  const Complex q = std::sin(arc.at(share));
  const Complex fall = (arc.from - arc.to) * weight;
  const Complex measure = fall * std::sqrt(s);
  const double per_range = 2 * std::numbers::pi * std::abs(s);
  const double least = std::max(kFar, per_range * ranges_[arc.first + arc.count - 1]);
  int terms = 1;
  for (double left_out = 1 / (least * least); left_out > kPartShare * tolerance_ && terms < least;
       ++terms) {
    left_out *= std::pow(terms / least, 2);
  }
  reflection_kernels().far_weights(
      {.horizontal = {.re = s.real(), .im = s.imag()},
       .vertical = {.re = q.real(), .im = q.imag()},
       .measure = {.re = measure.real(), .im = measure.imag()},
       .terms = terms},
      {.ranges = &ranges_[arc.first],
       .distances = &distances_[arc.first],
       .height = integral_.height * frequencies.front() / integral_.water.speed,
       .stride = static_cast<std::ptrdiff_t>(arc.count),
       .frequencies = static_cast<int>(frequencies.size()),
       .spacing = frequencies.size() > 1 ? frequencies[1] / frequencies[0] - 1 : 0},
      weights);
  for (std::size_t i = 0; i < arc.count; ++i) {
    if (per_range * ranges_[arc.first + i] >= kFar) continue;
    for (std::size_t f = 0; f < frequencies.size(); ++f) {
      const Complex near = fall * s * path(frequencies[f], arc.first + i).oscillation(s, q).j0;
      weights[f * arc.count + i] = near.real();
      weights[(frequencies.size() + f) * arc.count + i] = near.imag();
    }
  }
}

// The part of `whole` between two shares of its length.
void Panels::add_part(const Arc& whole, double low, double high, AlignedVector<double>& scratch,
                      AlignedVector<double>& sums) const {
  if (!smallest(whole.part(low, high))) {
    add_part(whole, low, (low + high) / 2, scratch, sums);
    add_part(whole, (low + high) / 2, high, scratch, sums);
    return;
  }
  const auto rule = legendre_rule(kPoints);
  const std::size_t frequencies = integral_.frequencies.size();
  const std::size_t row = 2 * whole.count;
  std::array<double, 2 * kPoints * kPoints> basis{};
  for (std::size_t point = 0; point < kPoints; ++point) {
    const double share = std::lerp(low, high, rule[point].position);
    integrand(whole, share, (high - low) * rule[point].weight, &scratch[point * frequencies * row]);
    for (std::size_t node = 0; node < kPoints; ++node) {
      const Complex value = lagrange(node, share, carrier_);
      basis[2 * node * kPoints + point] = value.real();
      basis[(2 * node + 1) * kPoints + point] = value.imag();
    }
  }
  // Taken as one long row of receivers.
  const auto length = static_cast<std::ptrdiff_t>(frequencies * whole.count);
  reflection_kernels().in_double.accumulate(
      {.nodes = kPoints,
       .receivers = static_cast<int>(length),
       .node_stride = kPoints,
       .receiver_stride = length,
       .vertical = nullptr,
       .weights = scratch.data()},
      kPoints,
      {.values = basis.data(), .apart = 2 * kPoints, .sums = sums.data(), .stride = length});
}

AlignedVector<double> Panels::weights(const Arc& arc) const {
  AlignedVector<double> scratch(kPoints * integral_.frequencies.size() * 2 * arc.count);
  AlignedVector<double> sums(scratch.size());
  add_part(arc, 0, 1, scratch, sums);
  return sums;
}

// The two highest Legendre coefficients, with the carrier taken out. A constant leaves none.
std::vector<double> Panels::probes() const {
  const auto rule = legendre_rule(kPoints);
  std::vector<double> parts;
  for (std::size_t degree = kPoints - kernel::kPanelProbes; degree < kPoints; ++degree) {
    std::array<Complex, kPoints> probe;
    Complex constant = 0;
    for (std::size_t node = 0; node < kPoints; ++node) {
      const auto [position, weight] = rule[node];
      constant += probe[node] = (2.0 * static_cast<double>(degree) + 1) * weight *
                                legendre(degree, 2 * position - 1) *
                                std::polar(1.0, 2 * carrier_ * position);
    }
    for (std::size_t node = 0; node < kPoints; ++node) probe[node] -= constant * rule[node].weight;
    for (const Complex& value : probe) parts.push_back(value.real());
    for (const Complex& value : probe) parts.push_back(value.imag());
  }
  return parts;
}

}  // namespace geoacoustic
