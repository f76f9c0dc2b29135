#include "modes/guide.hpp"

#include <cmath>
#include <numbers>
#include <utility>

#include "geoacoustic/sediment.hpp"
#include "modes/kernels.hpp"
#include "modes/uncertain_water.hpp"
#include "numerics/require.hpp"
#include "sediment/gradient.hpp"

namespace geoacoustic {
namespace {

constexpr double kMaxSublayers = 1e5;
constexpr double kReflectionShare = 3;  // an error in R moves e by less than a third as much
constexpr double kUsualError = 0.05;    // of a staircase, as a share of its bound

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

SpeedProfile corners(const WaterColumn& water) {
  require(!water.speeds.empty() && positive(water.depth), "the water needs a depth and a speed");
  for (const auto& point : water.speeds) {
    require(point[0] >= 0 && positive(point[1]), "the water's depths and speeds must be positive");
  }
  SpeedProfile points{{0, water.speeds.front()[1]}};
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

double slowest_speed(const WaterColumn& water) {
  return std::ranges::min(corners(water), {}, [](const auto& point) { return point[1]; })[1];
}

std::vector<kernel::Stretch> make_stretches(const WaterColumn& water, double k0, double vertical,
                                            double error) {
  const auto points = corners(water);
  const double reference = slowest_speed(water);
  std::vector<kernel::Stretch> stretches;
  double sublayers = 0;
  for (std::size_t i = 1; i < points.size(); ++i) {
    const auto [top, first] = points[i - 1];
    const auto [bottom, last] = points[i];
    const double length = bottom - top;
    const double change =
        reference * reference * std::abs(1 / (first * first) - 1 / (last * last)) +
        2 * likely_change(water, i - 1) / reference;
    const double steps =
        change <= error
            ? 0
            : std::ceil(length / thickest_step(change / length, k0, vertical, water.depth, error));
    sublayers += 2 * steps;
    require(sublayers <= kMaxSublayers,
            "the water's profile needs more than 100,000 steps at this frequency. Check the units "
            "(Hz, m), loosen the tolerance, or ask for fewer modes");
    stretches.push_back({.top = top,
                         .bottom = bottom,
                         .speed = first,
                         .gradient = (last - first) / length,
                         .steps = static_cast<int>(steps)});
  }
  // A depth that is unknown may be probed a little beyond its bounds.
  stretches.push_back(
      {.top = water.depth, .bottom = 1e9, .speed = points.back()[1], .gradient = 0, .steps = 0});
  return stretches;
}

void require_fluid(Seabed seabed) {
  require(!has_shear(seabed),
          "modes are found over fluid layers only, but a layer has shear. Use the fast field, or "
          "set cs = 0 to leave shear out");
}

namespace {

Staircase make_staircase(const WaterColumn& water, double k0, double vertical, double error) {
  Staircase stairs{.reference_speed = slowest_speed(water),
                   .depth = water.depth,
                   .density = water.density,
                   .sublayers = {},
                   .graded = false};
  double top = 0;
  for (const kernel::Stretch& stretch : make_stretches(water, k0, vertical, error)) {
    stairs.graded |= stretch.gradient != 0;
    kernel::descend(stretch, water.depth, stairs.reference_speed, [&](double foot, double excess) {
      stairs.sublayers.push_back(
          kernel::mode_layer<double>(foot - std::exchange(top, foot), excess, 1));
    });
  }
  std::ranges::reverse(stairs.sublayers);
  return stairs;
}

// Calls emit(thickness, excess) for each sublayer from the surface down.
template <class Emit>
void descend_with(std::span<const kernel::Stretch> stretches, std::span<const double> speeds,
                  const Staircase& stairs, Emit emit) {
  double top = 0;
  for (std::size_t row = 0; row < stretches.size(); ++row) {
    kernel::descend(
        with_speeds(stretches[row], row, speeds), stairs.depth, stairs.reference_speed,
        [&](double foot, double excess) { emit(foot - std::exchange(top, foot), excess); });
  }
}

}  // namespace

template <class T>
RootFinder<T>::RootFinder(const WaterColumn& water, std::span<const ModePoint> points,
                          double tolerance, double error)
    : size_(points.size()),
      tolerance_(tolerance),
      error_(error),
      highest_(std::ranges::max(points, {}, &ModePoint::frequency).frequency) {
  const int last_mode = std::ranges::max(points, {}, &ModePoint::mode).mode;
  const double k0 = 2 * std::numbers::pi * highest_ / slowest_speed(water);
  const double vertical = last_mode * std::numbers::pi / water.depth;
  if (water.functions.empty()) {
    water_ = make_staircase(water, k0, vertical, error);
  } else {
    column_ = on_corners(water);
    water_ = make_staircase(column_, k0, vertical, error);
    water_.graded = true;
    stretches_ = make_stretches(column_, k0, vertical, error);
  }
  std::vector<double> speeds;
  for (std::size_t j = 0; j < water.functions.size(); ++j) {
    constexpr double kShare = 1e-4;
    std::vector<double> shares(water.functions.size(), 0.5);
    shares[j] += kShare;
    water_speeds(column_, shares, speeds);
    auto sublayer = water_.sublayers.rbegin();
    descend_with(stretches_, speeds, water_, [&](double /*thickness*/, double excess) {
      rates_.push_back((excess - (sublayer++)->excess) / kShare);
    });
  }
  const auto [lowest, highest] = std::ranges::minmax(points, {}, &ModePoint::frequency);
  band_ = {.centre = std::sqrt(lowest.frequency * highest.frequency),
           .reach = std::max(std::log(highest.frequency / lowest.frequency) / 2, 0.1)};
  for (std::size_t i = 0; i < padded<float>(size_); ++i) {
    const ModePoint& point = points[std::min(i, size_ - 1)];
    k0_.push_back(static_cast<T>(2 * std::numbers::pi * point.frequency / water_.reference_speed));
    tone_.push_back(static_cast<T>(std::log(point.frequency / band_.centre) / band_.reach));
    mode_.push_back(static_cast<T>(point.mode));
  }
}

template <class T>
void RootFinder<T>::set_water(std::span<const double> shares, Scratch& scratch) const {
  scratch.speeds.clear();
  if (!shares.empty()) water_speeds(column_, shares, scratch.speeds);
}

template <class T>
double RootFinder<T>::blur(bool graded_seabed) const {
  return graded_seabed || water_.graded ? kUsualError * error_ : 0;
}

template <class T>
kernel::Guide<T> RootFinder<T>::stack(Seabed seabed, Scratch& scratch) const {
  require_fluid(seabed);
  const double blurred = blur(has_gradients(seabed));
  seabed = without_gradients(seabed, highest_, kReflectionShare * error_, scratch.layers);
  const Water reference{.speed = water_.reference_speed, .density = water_.density};
  scratch.sublayers.clear();
  for (std::size_t i = seabed.size(); i-- > 0;) {
    scratch.sublayers.push_back(kernel::mode_layer_of<T>(seabed[i], reference, band_));
  }
  for (const auto& sublayer : water_.sublayers) {
    scratch.sublayers.push_back(kernel::mode_layer<T>(sublayer.thickness, sublayer.excess, 1));
  }
  if (!scratch.speeds.empty()) {
    auto sublayer = scratch.sublayers.rbegin();
    descend_with(stretches_, scratch.speeds, water_, [&](double /*thickness*/, double excess) {
      (sublayer++)->excess = static_cast<T>(excess);
    });
  }
  T highest = -1;
  for (const auto& sublayer : scratch.sublayers)
    highest = std::max(highest, kernel::highest_excess(sublayer));
  const bool dispersive = std::ranges::any_of(seabed, &Medium::dispersive);
  return {.sublayers = scratch.sublayers.data(),
          .count = static_cast<int>(scratch.sublayers.size()),
          .lowest = -highest,
          .depth = static_cast<T>(water_.depth),
          .dispersive = dispersive ? static_cast<int>(seabed.size()) : 0,
          .tone_per_log = static_cast<T>(1 / band_.reach),
          .tolerance = static_cast<T>(tolerance_),
          .blur = static_cast<T>(blurred)};
}

template <class T>
kernel::ModeLanes<T> RootFinder<T>::lanes(std::span<const double> roots, Scratch& scratch) const {
  scratch.eigenvalue.assign(k0_.size(), roots.empty() ? T(2) : static_cast<T>(roots.back()));
  std::ranges::copy(roots, scratch.eigenvalue.begin());
  scratch.slowness.assign(k0_.size(), 1);
  scratch.margin.resize(k0_.size());
  return {.count = static_cast<int>(size_),
          .k0 = k0_.data(),
          .tone = tone_.data(),
          .mode = mode_.data(),
          .eigenvalue = scratch.eigenvalue.data(),
          .slowness = scratch.slowness.data(),
          .margin = scratch.margin.data()};
}

template <class T>
void RootFinder<T>::find(Seabed seabed, std::span<const double> start, Scratch& scratch) const {
  mode_kernels().in<T>().find_modes(stack(seabed, scratch), lanes(start, scratch));
}

template <class T>
void RootFinder<T>::refine(Seabed seabed, std::span<const std::size_t> which,
                           std::span<const double> roots, Scratch& scratch) const {
  const std::size_t stride = padded<float>(which.size());
  kernel::ModeLanes<T> some = lanes({}, scratch);
  scratch.points.resize(3 * stride);
  for (std::size_t i = 0; i < stride; ++i) {
    const std::size_t point = which[std::min(i, which.size() - 1)];
    scratch.points[i] = k0_[point];
    scratch.points[stride + i] = tone_[point];
    scratch.points[2 * stride + i] = mode_[point];
    some.eigenvalue[i] = static_cast<T>(roots[point]);
  }
  some.count = static_cast<int>(which.size());
  some.k0 = scratch.points.data();
  some.tone = some.k0 + stride;
  some.mode = some.tone + stride;
  mode_kernels().in<T>().find_modes(stack(seabed, scratch), some);
}

// A variation of a layer with a gradient changes each of its steps, and keeps their number.
template <class T>
void RootFinder<T>::differentiate(Seabed seabed, std::span<const double> roots,
                                  std::span<const double> slowness, const Derivatives& wanted,
                                  Scratch& scratch) const {
  const kernel::Guide<T> guide = stack(seabed, scratch);
  const int media = guide.count - static_cast<int>(water_.sublayers.size());
  const double speed = water_.reference_speed;
  const double scale = 1 / (wanted.size * speed);
  const auto excess = [&](const Medium& medium) {
    const double ratio =
        speed / (medium.dispersive() ? at_frequency(medium, band_.centre) : medium).cp;
    return ratio * ratio;
  };
  const auto steps_of = [&](std::size_t i) {
    return i + 1 < seabed.size() ? gradient_steps(seabed[i], highest_, kReflectionShare * error_)
                                 : 0;
  };
  scratch.changes.clear();
  std::size_t medium = 0;
  int top = media - 1;  // sublayer
  for (int row = 0; const auto& [index, after] : wanted.variations) {
    for (; medium < index; ++medium) top -= steps_of(medium) + 1;
    scratch.varied.clear();
    for (const Medium* layer : {&seabed[index], &after}) {
      append_steps(*layer, steps_of(index), scratch.varied);
    }
    const std::size_t count = scratch.varied.size() / 2;
    for (std::size_t i = 0; i < count; ++i) {
      const Medium& from = scratch.varied[i];
      const Medium& to = scratch.varied[count + i];
      scratch.changes.push_back(
          {.row = row,
           .sublayer = top - static_cast<int>(i),
           .excess = static_cast<T>((excess(to) - excess(from)) * scale),
           .log_density = static_cast<T>((to.density / from.density - 1) * scale),
           .thickness = static_cast<T>((to.thickness - from.thickness) * scale)});
    }
    ++row;
  }
  const int recorded = scratch.speeds.empty() ? media : guide.count;
  for (int i = 0; recorded > media && i < std::ssize(rates_); ++i) {
    scratch.changes.push_back(
        {.row = static_cast<int>(wanted.variations.size()) + i / (recorded - media),
         .sublayer = recorded - 1 - i % (recorded - media),
         .excess = static_cast<T>(rates_[i] / speed),
         .log_density = 0,
         .thickness = 0});
  }
  const kernel::ModeLanes<T> points = lanes(roots, scratch);
  for (std::size_t i = 0; i < size_; ++i) points.slowness[i] = static_cast<T>(slowness[i] * speed);
  scratch.influences.resize((2 * recorded + 1) * sizeof(kernel::Influence<T>) / sizeof(T) *
                            padded<T>(1));
  mode_kernels().in<T>().differentiate_modes(
      guide, recorded, points,
      {.changes = scratch.changes.data(),
       .count = static_cast<int>(scratch.changes.size()),
       .rows = wanted.rows,
       .row_stride = static_cast<std::ptrdiff_t>(wanted.stride),
       .scratch = scratch.influences.data()});
}

template class RootFinder<float>;
template class RootFinder<double>;

}  // namespace geoacoustic
