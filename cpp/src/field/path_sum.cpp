// One frequency of a plan of modes whose water is uncertain, whose seafloor slopes, or whose
// intensity is averaged over range.
#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>
#include <numbers>
#include <numeric>
#include <utility>

#include "field/kernels.hpp"
#include "field/march.hpp"
#include "field/mode_parts.hpp"
#include "modes/guide.hpp"
#include "modes/slope.hpp"

namespace geoacoustic {
namespace {

// Between nodes, in the logarithm of the depth. A cubic misses a sine by 0.023 times the fourth
// power of the phase between its points, and the rms over modes and places is a quarter of that.
// A wavenumber goes as the inverse square of the depth, and its error grows along the path.
double node_step(const Waveguide& guide, double frequency) {
  constexpr double kFinest = 1e-3;  // the adiabatic approximation is itself never that good
  constexpr double kCoarse =
      0.01;  // beyond it, modes steeper than 30 degrees are too weak to count
  const double tolerance = std::max(guide.accuracy.tolerance, kFinest);
  const double k0 = guide.wavenumber(frequency);
  const double cosine = guide.reference.speed / guide.accuracy.max_speed;
  const double sine = std::clamp(std::sqrt(std::max(1 - cosine * cosine, 0.0)), 0.1,
                                 tolerance > kCoarse ? 0.5 : 1.0);
  const auto fourth_root = [](double x) { return std::sqrt(std::sqrt(x)); };
  return std::min(fourth_root(tolerance * 4 / 0.023) / (k0 * sine * guide.water.depth),
                  fourth_root(tolerance / (0.14 * k0 * guide.farthest)));
}

// The receivers, gathered by range.
template <class T>
struct Legs {
  void lay(const Slope& slope, std::span<const double> ranges, std::span<const double> spans,
           double k0) {
    const double turns_per_metre = k0 / (2 * std::numbers::pi);
    order.resize(ranges.size());
    std::iota(order.begin(), order.end(), 0);
    const auto place = [&](int i) { return std::pair(ranges[i], spans.empty() ? 0 : spans[i]); };
    std::ranges::sort(order, {}, place);
    legs.clear();
    lengths.clear();
    metres.resize(slope.nodes().size());
    for (int i = 0; i < std::ssize(order); legs.back().last = ++i) {
      const auto [range, span] = place(order[i]);
      if (i > 0 && place(order[i]) == place(order[i - 1])) continue;
      const Slope::Stencil end = slope.at(range);
      kernel::Leg<T> leg{.first = i,
                         .last = i,
                         .turns = static_cast<T>(range * turns_per_metre),
                         .reach = static_cast<T>(span / 2 * turns_per_metre),
                         .from = 0,
                         .to = static_cast<int>(metres.size()),
                         .shallowest = static_cast<T>(slope.integrate(range, metres)),
                         .node = end.first,
                         .count = end.count,
                         .weights = {}};
      for (int k = 0; k < end.count; ++k) leg.weights[k] = static_cast<T>(end.weights[k]);
      while (leg.from + 1 < leg.to && metres[leg.from] == 0) ++leg.from;
      while (leg.from + 1 < leg.to && metres[leg.to - 1] == 0) --leg.to;
      for (const double each : metres) lengths.push_back(static_cast<T>(each * turns_per_metre));
      legs.push_back(leg);
    }
    averaged = 0;
    for (const auto& leg : legs)
      averaged = spans.empty() ? 0 : std::max(averaged, leg.last - leg.first);
  }

  int averaged = 0;  // as in kernel::PathView
  std::vector<int> order;
  std::vector<kernel::Leg<T>> legs;
  std::vector<T> lengths;
  std::vector<double> metres;
};

template <class T>
class PathSum final : public Tone {
 public:
  PathSum(const Waveguide& guide, double frequency)
      : water_(guide.water, frequency, eigenvalue_error(guide, frequency)),
        settings_(guide, water_.layering),
        slope_(guide.sloping() ? guide.water.bathymetry : Bathymetry{{0, guide.water.depth}},
               guide.farthest, node_step(guide, frequency)) {
    if (!guide.fixed_ranges) return;
    std::vector<double> ranges;
    ranges.reserve(guide.reaches.size());
    for (const Reach& reach : guide.reaches) ranges.push_back(reach.nearest);
    legs_.lay(slope_, ranges, guide.spans, k0());
    receivers_.place(guide, ranges, k0());
  }

  [[nodiscard]] bool graded() const override { return true; }

  void pressure(const Waveguide& guide, const Scene& scene,
                std::span<Complex> values) const override {
    sum(guide, scene, values, nullptr);
  }

  void differentiate(const Waveguide& guide, const Scene& scene, std::span<Complex> values,
                     const ToneDerivatives& wanted) const override {
    sum(guide, scene, values, &wanted);
  }

 private:
  // A thread's room for one evaluation.
  struct Workspace {
    March<T> march;
    Legs<T> legs;
    ModeReceivers<T> receivers;
    SeabedChanges<T> changes;
    std::vector<double> depths, speeds;
    std::vector<int> places;  // of each station among the depths, and then of the source
    std::vector<kernel::Listener<T>> listeners;
    std::vector<kernel::Station<T>> stations;
    std::vector<kernel::Pair<T>> sums;
    AlignedVector<T> source, differences, scratch, roots;
  };
  using Task = typename March<T>::Task;

  // For either kernel.
  static std::ptrdiff_t scratch_rows(int averaged, int derivatives) {
    constexpr int kPairs = 17;  // for each mode, of the kernels' own
    return std::ptrdiff_t{2} * (kPairs + averaged + derivatives);
  }

  [[nodiscard]] double k0() const { return water_.layering.k0(); }

  static void place_stations(const Waveguide& guide, const Scene& scene, Workspace& work) {
    work.depths.clear();
    work.places.assign(guide.stations + 1, -1);
    const auto add = [&](int station, double depth) {
      work.places[station] = static_cast<int>(work.depths.size());
      work.depths.push_back(depth);
    };
    const double source = scene.placement.source_depth;
    for (const kernel::Mark& mark : scene.marks) {
      if (work.places.back() < 0 && source <= mark.depth) add(guide.stations, source);
      add(mark.station, mark.depth);
    }
    if (work.places.back() < 0) add(guide.stations, source);
  }

  kernel::PathView<T> path(const Waveguide& guide, const Legs<T>& legs, Workspace& work) const {
    March<T>& march = work.march;
    const kernel::Table<T> modes = march.node(0);
    const int source = work.places.back();
    const Slope::Stencil start = slope_.at(0);
    work.source.assign(kernel::kRowsByStation * modes.stride, 0);
    for (int i = 0; i < start.count; ++i) {
      const T* values =
          march.node(start.first + i).row(kernel::kShapeRow + kernel::kRowsByStation * source);
      const auto weight = static_cast<T>(start.weights[i]);
      for (std::size_t at = 0; at < work.source.size(); ++at)
        work.source[at] += weight * values[at];
    }
    work.listeners.clear();
    for (const int index : legs.order) {
      const int place = work.places[guide.station_of[index]];
      work.listeners.push_back(
          {.index = index, .station = place, .phase = static_cast<T>(k0() * work.depths[place])});
    }
    work.scratch.resize(
        std::max<std::size_t>(work.scratch.size(), scratch_rows(legs.averaged, 0) * modes.stride));
    work.sums.resize(legs.order.size());
    return {.modes = modes,
            .node_stride = march.node_stride(),
            .lasts = march.lasts(),
            .source = work.source.data(),
            .source_phase = static_cast<T>(k0() * work.depths[source]),
            .legs = legs.legs.data(),
            .leg_count = static_cast<int>(legs.legs.size()),
            .lengths = legs.lengths.data(),
            .nodes = static_cast<int>(slope_.nodes().size()),
            .receivers = work.listeners.data(),
            .averaged = legs.averaged,
            .variation_row = march.variation_row(),
            .variations = 0,
            .functions = nullptr,
            .function_count = 0,
            .source_station = source,
            .scratch = work.scratch.data(),
            .sums = work.sums.data()};
  }

  void sum(const Waveguide& guide, const Scene& scene, std::span<Complex> values,
           const ToneDerivatives* wanted) const {
    thread_local Workspace kept;
    Workspace& work = kept;
    require_fluid(scene.seabed);
    place_stations(guide, scene, work);
    const bool varied = wanted != nullptr && (guide.sloping() || guide.averaged());
    kernel::Perturbations<T> changes{};
    if (varied) changes = work.changes.list(water_.layering, scene.seabed, wanted->seabed, 0);
    const Task task{
        .water = water_,
        .speeds = scene.speeds,
        .seabed = scene.seabed,
        .floors = guide.sloping() ? slope_.nodes() : std::span(&scene.placement.water_depth, 1),
        .stations = work.depths,
        .goal = settings_.goal,
        .tolerance = guide.accuracy.tolerance,
        .kept = slope_.nodes().size() / 2,
        .wanted = varied ? &changes : nullptr};
    if (!work.march.run(task)) {
      std::ranges::fill(values, std::numeric_limits<double>::quiet_NaN());
      return;
    }
    if (!guide.fixed_ranges) {
      work.legs.lay(slope_, scene.ranges, guide.spans, k0());
      work.receivers.place(guide, scene.ranges, k0());
    }
    const kernel::PathView<T> view = path(guide, guide.fixed_ranges ? legs_ : work.legs, work);
    field_kernels().in<T>().sum_path(view);
    if (guide.averaged()) take_roots(work);
    const ModeReceivers<T>& receivers =
        guide.fixed_ranges && !guide.averaged() ? receivers_ : work.receivers;
    for (std::size_t i = 0; i < values.size(); ++i) values[i] = spread(receivers, i, work.sums[i]);
    if (wanted == nullptr) return;
    if (!varied) perturb_level(guide, scene, receivers, *wanted, work);
    perturb(guide, task, view, receivers, *wanted, work);
    for (std::size_t i = 0; i < values.size(); ++i) {
      wanted->by_range[i] += times({-0.5 / scene.ranges[i], k0()}, values[i]);
      if (guide.sloping()) wanted->by_water_depth[i] = 0;
    }
  }

  // A product of shapes is minus the residue that the receivers' factors were made for.
  static Complex spread(const ModeReceivers<T>& receivers, std::size_t i, kernel::Pair<T> sum) {
    return receivers.spread(i, -sum.re, -sum.im);
  }

  // Makes the factors that turn the sums of intensity into the rms pressure and its derivatives.
  void take_roots(Workspace& work) const {
    work.receivers.hydrophones = receivers_.hydrophones;
    work.receivers.spreading.assign(2 * work.sums.size(), 0);
    for (std::size_t i = 0; i < work.sums.size(); ++i) {
      kernel::Pair<T>& sum = work.sums[i];
      sum.im = 0;
      if (sum.re <= 0) continue;
      work.receivers.spreading[i] =
          static_cast<T>(-std::sqrt(std::norm(receivers_.spread(i, 1, 0)) / sum.re));
    }
  }

  // On a level path the seabed's derivatives are those of the plain sum, which are exact.
  void perturb_level(const Waveguide& guide, const Scene& scene, const ModeReceivers<T>& receivers,
                     const ToneDerivatives& wanted, Workspace& work) const {
    work.stations.clear();
    for (const int place : work.places) {
      const kernel::Tap<T>& tap = work.march.tap(place);
      work.stations.push_back({.from_surface = tap, .from_seabed = tap, .below = false});
    }
    kernel::Table<T> roots = work.march.roots();
    work.roots.assign(roots.values, roots.values + kernel::kRootRows * roots.stride);
    roots.values = work.roots.data();
    for (T& gap : std::span(roots.row(kernel::kGap), roots.stride)) gap = std::abs(gap);
    work.changes.perturb(water_.layering, scene, receivers, settings_.faint,
                         work.march.floor_excess(0),
                         {.chain = work.march.chain(0),
                          .roots = roots,
                          .stations = work.stations.data(),
                          .station_count = guide.stations,
                          .receivers = receivers.hydrophones.data(),
                          .receiver_count = static_cast<int>(scene.ranges.size()),
                          .scratch = nullptr},
                         wanted);
  }

  // Each mode is differenced on its own, so the step need only be small beside the gaps.
  void vary_water(const Waveguide& guide, const Task& task, Workspace& work) const {
    constexpr double kGapShare = 0.02;
    constexpr double kLeastChange = sizeof(T) == sizeof(float) ? 1e-5 : 1e-9;  // in the excess
    const double first_gap = 3 * std::pow(std::numbers::pi / (k0() * task.floors[task.kept]), 2);
    const double change =
        std::clamp(kGapShare * first_gap, kLeastChange, 1e-4) * guide.reference.speed / 2;
    work.differences.clear();
    for (const std::vector<double>& function : guide.water.functions) {
      const auto [least, most] = std::ranges::minmax(function);
      const double step = change / std::max({-least, most, change});
      work.speeds.assign(task.speeds.begin(), task.speeds.end());
      for (std::size_t i = 0; i < function.size(); ++i) work.speeds[i] += step * function[i];
      work.march.add_difference(task, work.speeds, static_cast<T>(2 * kWaterReach / step),
                                work.differences);
    }
  }

  void perturb(const Waveguide& guide, const Task& task, kernel::PathView<T> view,
               const ModeReceivers<T>& receivers, const ToneDerivatives& wanted,
               Workspace& work) const {
    if (view.modes.count > 0) vary_water(guide, task, work);
    // On a level path, the last variation is that of the water's depth.
    const int varied = static_cast<int>(wanted.seabed.variations.size());
    view.variations = task.wanted == nullptr ? 0 : varied + (guide.sloping() ? 0 : 1);
    view.functions = work.differences.data();
    view.function_count = static_cast<int>(guide.water.functions.size());
    const int count = view.variations + view.function_count;
    const std::size_t size = work.listeners.size();
    const std::size_t width = kernel::kSumRows - 1 + count;
    work.sums.resize(width * size);
    work.scratch.resize(std::max<std::size_t>(
        work.scratch.size(), scratch_rows(view.averaged, count) * view.modes.stride));
    view.sums = work.sums.data();
    view.scratch = work.scratch.data();
    field_kernels().in<T>().differentiate_path(view);
    for (std::size_t i = 0; i < size; ++i) {
      const kernel::Pair<T>* sums = &work.sums[width * i];
      wanted.by_range[i] = k0() * spread(receivers, i, sums[0]);
      wanted.by_source_depth[i] = k0() * spread(receivers, i, sums[1]);
      wanted.by_depth[i] = k0() * spread(receivers, i, sums[2]);
      if (view.variations <= varied) continue;
      wanted.by_water_depth[i] = k0() * spread(receivers, i, sums[kernel::kSumRows - 1 + varied]);
    }
    const std::size_t block = padded<float>(size);
    const T* __restrict re = receivers.spreading.data();
    const T* __restrict im = re + size;
    for (int k = 0; k < count; ++k) {
      if (k >= varied && k < view.variations) continue;
      float* __restrict row =
          k < view.variations ? wanted.seabed.rows + k * wanted.seabed.stride
                              : wanted.water_rows + (k - view.variations) * wanted.seabed.stride;
      const kernel::Pair<T>* sum = &work.sums[kernel::kSumRows - 1 + k];
      for (std::size_t i = 0; i < size; ++i, sum += width) {
        row[i] = static_cast<float>(im[i] * sum->im - re[i] * sum->re);
        row[block + i] = static_cast<float>(-re[i] * sum->im - im[i] * sum->re);
      }
    }
  }

  WaterPieces water_;
  ModeSettings settings_;
  Slope slope_;
  Legs<T> legs_;  // these two serve if the ranges are fixed
  ModeReceivers<T> receivers_;
};

}  // namespace

std::unique_ptr<const Tone> plan_path_sum(const Waveguide& guide, double frequency) {
  if (float_serves_modes(guide, frequency))
    return std::make_unique<PathSum<float>>(guide, frequency);
  return std::make_unique<PathSum<double>>(guide, frequency);
}

}  // namespace geoacoustic
