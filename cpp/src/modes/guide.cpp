#include "modes/guide.hpp"

#include <cmath>
#include <numbers>
#include <stdexcept>
#include <utility>

#include "simd/dispatch.hpp"

namespace geoacoustic {
namespace {

constexpr double kMaxSlabs = 1e5;

// The profile's corners from the surface to the seafloor.
std::vector<std::array<double, 2>> corners(const WaterColumn& water) {
  if (water.speeds.empty() || !(water.depth > 0)) {
    throw std::invalid_argument("modes need the water's depth and speed");
  }
  std::vector<std::array<double, 2>> points{{0, water.speeds.front()[1]}};
  for (const auto& [depth, speed] : water.speeds) {
    const auto [above, before] = points.back();
    if (depth >= water.depth) {
      points.push_back(
          {water.depth, std::lerp(before, speed, (water.depth - above) / (depth - above))});
      return points;
    }
    if (depth > above) points.push_back({depth, speed});
  }
  points.push_back({water.depth, points.back()[1]});
  return points;
}

// The thickest step that keeps the error, where the excess has this gradient. The error is of
// fourth order until the steps resonate with a mode, and then no more than their ripple.
double thickest_step(double gradient, double k0, double vertical, double depth, double error) {
  const double extent = std::min(depth, 3 / std::cbrt(k0 * k0 * gradient));  // of the lowest mode
  const double coefficient =
      k0 * k0 * gradient * gradient / 200 + gradient * vertical * vertical / (150 * extent);
  const double smooth = std::sqrt(std::sqrt(error / coefficient));
  return std::min(smooth, std::max(2 / vertical, 4 * error / gradient));
}

}  // namespace

double slowest_speed(const WaterColumn& water) {
  return std::ranges::min(corners(water), {}, [](const auto& point) { return point[1]; })[1];
}

// Each step is two slabs with the excess at 1/6 and 5/6 of it. That is the commutator-free Magnus
// rule of fourth order, and being a real stack of layers it keeps Sturm's count exact.
Staircase make_staircase(const WaterColumn& water, double k0, double vertical, double error) {
  const auto points = corners(water);
  Staircase stairs{.reference_speed = slowest_speed(water),
                   .depth = water.depth,
                   .density = water.density,
                   .slabs = {}};
  const auto add = [&](double thickness, double excess) {
    stairs.slabs.push_back(
        {.thickness = thickness, .excess = excess, .density = 1, .lightness = 1});
  };
  for (std::size_t i = points.size() - 1; i > 0; --i) {
    const double length = points[i][0] - points[i - 1][0];
    const auto excess = [&](double share) {
      const double ratio =
          stairs.reference_speed / std::lerp(points[i][1], points[i - 1][1], share);
      return ratio * ratio - 1;
    };
    const double change = std::abs(excess(1) - excess(0));
    if (change <= error) {
      add(length, excess(0.5));
      continue;
    }
    const double steps =
        std::ceil(length / thickest_step(change / length, k0, vertical, water.depth, error));
    if (!(2 * steps + static_cast<double>(stairs.slabs.size()) <= kMaxSlabs)) {
      throw std::invalid_argument(
          "the water's profile needs more than 100,000 steps at this frequency. Check the units "
          "(Hz, m), loosen the tolerance, or ask for fewer modes");
    }
    for (int step = 0; step < static_cast<int>(steps); ++step) {
      const double lower = excess((step + 0.5 - 0.5 / std::numbers::sqrt3) / steps);
      const double upper = excess((step + 0.5 + 0.5 / std::numbers::sqrt3) / steps);
      for (const double side : {-1.0, 1.0}) {
        add(length / steps / 2, (lower + upper) / 2 + side * (upper - lower) / std::numbers::sqrt3);
      }
    }
  }
  return stairs;
}

template <class T>
RootFinder<T>::RootFinder(Staircase water, std::span<const ModePoint> points)
    : water_(std::move(water)), size_(points.size()) {
  for (std::size_t i = 0; i < padded<float>(size_); ++i) {
    const ModePoint& point = points[std::min(i, size_ - 1)];
    k0_.push_back(static_cast<T>(2 * std::numbers::pi * point.frequency / water_.reference_speed));
    mode_.push_back(static_cast<T>(point.mode));
  }
}

template <class T>
kernel::Guide<T> RootFinder<T>::stack(Seabed seabed, Scratch& scratch) const {
  scratch.slabs.clear();
  double highest = -1;
  const auto add = [&](double thickness, double excess, double density) {
    highest = std::max(highest, excess);
    scratch.slabs.push_back({.thickness = static_cast<T>(thickness),
                             .excess = static_cast<T>(excess),
                             .density = static_cast<T>(density),
                             .lightness = 1 / static_cast<T>(density)});
  };
  for (std::size_t i = seabed.size(); i-- > 0;) {
    const double ratio = water_.reference_speed / seabed[i].cp;
    add(seabed[i].thickness, ratio * ratio - 1, seabed[i].density / water_.density);
  }
  for (const auto& slab : water_.slabs) add(slab.thickness, slab.excess, 1);
  return {.slabs = scratch.slabs.data(),
          .count = static_cast<int>(scratch.slabs.size()),
          .lowest = static_cast<T>(-highest),
          .depth = static_cast<T>(water_.depth)};
}

template <class T>
kernel::ModeLanes<T> RootFinder<T>::lanes(std::span<const double> roots, Scratch& scratch) const {
  scratch.eigenvalue.assign(k0_.size(), roots.empty() ? T(2) : static_cast<T>(roots.back()));
  std::ranges::copy(roots, scratch.eigenvalue.begin());
  scratch.slowness.assign(k0_.size(), 1);
  return {.count = static_cast<int>(size_),
          .k0 = k0_.data(),
          .mode = mode_.data(),
          .eigenvalue = scratch.eigenvalue.data(),
          .slowness = scratch.slowness.data()};
}

template <class T>
void RootFinder<T>::find(Seabed seabed, std::span<const double> start, Scratch& scratch) const {
  active_kernels().in<T>().find_modes(stack(seabed, scratch), lanes(start, scratch));
}

template <class T>
void RootFinder<T>::differentiate(Seabed seabed, std::span<const double> roots,
                                  std::span<const double> slowness, const Derivatives& wanted,
                                  Scratch& scratch) const {
  if (seabed.size() > kernel::kMaxModeMedia) {
    throw std::invalid_argument("too many layers to differentiate");
  }
  thread_local std::vector<kernel::ModeChange<T>> changes;
  changes.clear();
  const double speed = water_.reference_speed;
  const double scale = 1 / (wanted.size * speed);
  for (const auto& [index, after] : wanted.variations) {
    const Medium& before = seabed[index];
    const double excess = speed * speed * (1 / (after.cp * after.cp) - 1 / (before.cp * before.cp));
    changes.push_back({.slab = static_cast<int>(seabed.size() - 1 - index),
                       .excess = static_cast<T>(excess * scale),
                       .log_density = static_cast<T>((after.density / before.density - 1) * scale),
                       .thickness = static_cast<T>((after.thickness - before.thickness) * scale)});
  }
  const kernel::ModeLanes<T> points = lanes(roots, scratch);
  for (std::size_t i = 0; i < size_; ++i) points.slowness[i] = static_cast<T>(slowness[i] * speed);
  active_kernels().in<T>().differentiate_modes(
      stack(seabed, scratch), static_cast<int>(seabed.size()), points, changes.data(),
      static_cast<int>(changes.size()), wanted.rows, static_cast<std::ptrdiff_t>(wanted.stride));
}

template class RootFinder<float>;
template class RootFinder<double>;

}  // namespace geoacoustic
