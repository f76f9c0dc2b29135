// One frequency of a fast-field plan: rules packed for the kernel, and the choice among them.
#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <limits>
#include <map>
#include <mutex>
#include <stdexcept>
#include <tuple>

#include "field/errors.hpp"
#include "field/kernels.hpp"
#include "field/parts.hpp"
#include "field/slow_waves.hpp"
#include "geoacoustic/shortfall.hpp"
#include "modes/uncertain_water.hpp"
#include "numerics/aligned.hpp"
#include "numerics/require.hpp"
#include "reflection/layers.hpp"
#include "reflection/sommerfeld.hpp"

namespace geoacoustic {
namespace {

// Writes complex values as a row of `stride` real parts and one of imaginary ones.
template <class T>
void put(T* row, std::size_t stride, Complex value) {
  if (std::norm(value) < 1e-36) return;  // it would only breed slow subnormals
  row[0] = static_cast<T>(value.real());
  row[stride] = static_cast<T>(value.imag());
}

// The rule's nodes, then copies of those that probe the rounding, and the last again as padding.
std::vector<Complex> padded_nodes(const FieldRule& rule, const FieldErrors& errors) {
  std::vector<Complex> nodes = rule.horizontal();
  for (const std::size_t probe : errors.probes()) nodes.push_back(rule.horizontal()[probe]);
  nodes.resize(padded<float>(nodes.size()), rule.horizontal().back());
  return nodes;
}

template <class T>
AlignedVector<T> node_row(const std::vector<Complex>& nodes, bool vertical) {
  AlignedVector<T> row(2 * nodes.size());
  for (std::size_t node = 0; node < nodes.size(); ++node) {
    put(&row[node], nodes.size(), vertical ? vertical_slowness(nodes[node]) : nodes[node]);
  }
  return row;
}

// Whether a matrix from nodes to ranges, applied at every depth, beats J0 for each receiver.
bool gridded(const Waveguide& guide, std::size_t ranges) {
  return guide.fixed_ranges &&
         padded<float>(ranges) * guide.stations <= 24 * guide.receivers.size();
}

std::map<double, std::size_t> distinct_ranges(const Waveguide& guide) {
  std::map<double, std::size_t> columns;
  for (const Reach& reach : guide.reaches) columns.emplace(reach.nearest, columns.size());
  return columns;
}

class Integral {
 public:
  virtual ~Integral() = default;
  // Returns the error, relative to the rms field at similar ranges.
  [[nodiscard]] virtual double evaluate(const Waveguide& guide, const Scene& scene,
                                        std::span<Complex> values) const = 0;
  [[nodiscard]] virtual std::size_t nodes() const = 0;
};

template <class T>
class PackedIntegral final : public Integral {
 public:
  // The rule was made for `tolerance`, which may be stricter than the guide's.
  PackedIntegral(const Waveguide& guide, double frequency, const FieldRule& rule, double tolerance,
                 bool grid)
      : frequency_(frequency),
        loss_(guide.water.absorption.at(frequency) / guide.wavenumber(frequency)),
        errors_(guide, frequency, rule, tolerance, std::numeric_limits<T>::epsilon(), grid),
        nodes_(rule.horizontal().size()),
        stride_(padded<float>(nodes_ + errors_.probes().size())),
        stretches_(fast_field_stretches(guide, frequency)) {
    const auto columns = distinct_ranges(guide);
    const std::size_t rows = grid ? padded<float>(columns.size()) : guide.receivers.size();
    require(stride_ * (rows + 4 * static_cast<std::size_t>(guide.stations)) <= 100'000'000,
            "the field needs more than 1e8 weights. Use fewer depths or ranges, or use modes");
    const std::vector<Complex> nodes = padded_nodes(rule, errors_);
    horizontal_ = node_row<T>(nodes, false);
    vertical_ = node_row<T>(nodes, true);
    for (std::size_t probe = nodes_; probe < stride_; ++probe) {
      for (const std::size_t part : {probe, stride_ + probe}) {
        vertical_[part] *= 1 + std::numeric_limits<T>::epsilon();
      }
    }
    if (grid) {
      pack_weights(guide, rule, columns);
    } else {
      pack_measures(guide, rule);
    }
    if (guide.fixed_depths && !guide.buried && !guide.uncertain()) pack_water(guide, nodes);
  }

  [[nodiscard]] double evaluate(const Waveguide& guide, const Scene& scene,
                                std::span<Complex> values) const override {
    thread_local std::vector<kernel::ElasticLayer<T>> layers;
    thread_local std::vector<kernel::FluidLayer<T>> sublayers;
    thread_local std::vector<kernel::Hydrophone<T>> hydrophones;
    thread_local AlignedVector<T> scratch;
    layers.clear();
    for (const Medium& medium : scene.seabed) {
      layers.push_back(kernel::elastic_layer<T>(medium, guide.reference, frequency_));
    }
    kernel::Column<T> column{
        .sublayers = nullptr, .count = 0, .above = 0, .stations = guide.stations};
    std::size_t first = 0;  // of the layers below the column
    double gain = 1;
    if (water_.empty()) {
      auto cutter = cut_water<T>(guide, scene, sublayers);
      for (; !cutter.finished(); first += first + 1 < layers.size() ? 1 : 0) {
        require(!layers[first].elastic,
                "a source or receiver lies in or under an elastic layer. Move it above them");
        cutter.add(first + 1 < layers.size()
                       ? cutter.depth() + scene.seabed[first].thickness
                       : std::max(scene.marks.back().depth, scene.placement.source_depth),
                   layers[first].fluid);
      }
      column = cutter.column();
      gain = 1 / sublayers[column.above - 1].density;
    }
    hydrophones.clear();
    for (std::size_t i = 0; weights_.empty() && i < values.size(); ++i) {
      hydrophones.push_back(
          {.station = guide.station_of[i],
           .turns = static_cast<T>(scene.ranges[i] * frequency_ / guide.reference.speed)});
    }
    const auto stations = static_cast<std::size_t>(guide.stations);
    const std::size_t width = weights_.empty() ? values.size() : padded<float>(ranges_);
    scratch.resize(4 * stations * stride_ + 2 * width * (weights_.empty() ? 1 : stations));
    T* sums = &scratch[4 * stations * stride_];
    field_kernels().in<T>().fast_field(view(values.size()), &layers[first],
                                       static_cast<int>(layers.size() - first), column,
                                       hydrophones.data(), scratch.data(), sums);
    for (std::size_t i = 0; i < values.size(); ++i) {
      const T* sum =
          sums + (weights_.empty() ? i : 2 * width * guide.station_of[i] + column_of_[i]);
      values[i] = gain * Complex(sum[0], sum[width]);
    }
    return errors_.relative(guide, scene, scratch.data(), stride_, gain, values);
  }

  [[nodiscard]] std::size_t nodes() const override { return nodes_; }

 private:
  template <class U>
  kernel::Cutter<U> cut_water(const Waveguide& guide, const Scene& scene,
                              std::vector<kernel::FluidLayer<U>>& sublayers) const {
    sublayers.resize(most_sublayers(stretches_, guide.stations) + scene.seabed.size());
    kernel::Cutter<U> cutter(scene.marks.data(), guide.stations, scene.placement.source_depth,
                             frequency_ / guide.reference.speed, sublayers.data());
    thread_local std::vector<kernel::Stretch> varied;
    varied.clear();
    for (std::size_t row = 0; row < scene.speeds.size(); ++row) {
      varied.push_back(with_speeds(stretches_[row], row, scene.speeds));
    }
    cutter.add_water((varied.empty() ? stretches_ : varied).data(),
                     static_cast<int>(stretches_.size()), scene.placement.water_depth,
                     guide.reference.speed, loss_);
    return cutter;
  }

  [[nodiscard]] kernel::FieldView<T> view(std::size_t receivers) const {
    const std::size_t count = weights_.empty() ? receivers : ranges_;
    return {.group = {.nodes = static_cast<int>(nodes_ + errors_.probes().size()),
                      .receivers = static_cast<int>(count),
                      .node_stride = static_cast<std::ptrdiff_t>(stride_),
                      .receiver_stride = static_cast<std::ptrdiff_t>(padded<float>(count)),
                      .vertical = vertical_.data(),
                      .weights = weights_.empty() ? nullptr : weights_.data()},
            .water = water_.empty() ? nullptr : water_.data(),
            .horizontal = horizontal_.data(),
            .measures = measures_.data()};
  }

  void pack_weights(const Waveguide& guide, const FieldRule& rule,
                    const std::map<double, std::size_t>& columns) {
    ranges_ = columns.size();
    const std::size_t width = padded<float>(ranges_);
    weights_.resize(stride_ * 2 * width);
    for (const Reach& reach : guide.reaches) column_of_.push_back(columns.at(reach.nearest));
    const double turns_per_metre = frequency_ / guide.reference.speed;
    AlignedVector<double> turns(width, guide.farthest * turns_per_metre);
    std::vector<Reach> reaches(ranges_);
    for (const auto& [range, column] : columns) {
      turns[column] = range * turns_per_metre;
      reaches[column] = {.nearest = range, .farthest = range, .separation = 0, .clearance = 0};
    }
    const Reach& farthest = reaches[columns.rbegin()->second];
    AlignedVector<double> bessel(2 * width);
    for (std::size_t node = 0; node < nodes_; ++node) {
      const Complex s = rule.horizontal()[node];
      field_kernels().bessel_row({.re = s.real(), .im = s.imag()}, turns.data(),
                                 static_cast<std::ptrdiff_t>(width), bessel.data());
      const bool fading = rule.measure(node, farthest) != rule.measure(node, Reach{});
      const Complex whole = rule.measure(node, Reach{});
      for (std::size_t column = 0; column < ranges_; ++column) {
        put(&weights_[node * 2 * width + column], width,
            (fading ? rule.measure(node, reaches[column]) : whole) *
                Complex(bessel[column], bessel[width + column]));
      }
    }
  }

  void pack_measures(const Waveguide& guide, const FieldRule& rule) {
    measures_.resize(guide.reaches.size() * 2 * stride_);
    for (std::size_t i = 0; i < guide.reaches.size(); ++i) {
      for (std::size_t node = 0; node < nodes_; ++node) {
        put(&measures_[i * 2 * stride_ + node], stride_, rule.measure(node, guide.reaches[i]));
      }
    }
  }

  // In double, whatever the plan's type.
  void pack_water(const Waveguide& guide, const std::vector<Complex>& nodes) {
    const auto stations = static_cast<std::size_t>(guide.stations);
    std::vector<double> ranges(guide.receivers.size());
    std::vector<kernel::Mark> marks(stations);
    kernel::place(guide.array(), guide.bounds.low, ranges.data(), marks.data());
    std::vector<kernel::FluidLayer<double>> sublayers;
    const auto cutter = cut_water<double>(
        guide, {.seabed = {}, .placement = guide.bounds.low, .ranges = ranges, .marks = marks},
        sublayers);
    const AlignedVector<double> vertical = node_row<double>(nodes, true);
    AlignedVector<double> rows(4 * stations * stride_);
    water_.resize((stations + 1) * 4 * stride_);
    for (std::size_t part = 0; part < 2; ++part) {
      field_kernels().water_basis(vertical.data(), static_cast<std::ptrdiff_t>(stride_),
                                  cutter.column(), part == 0, rows.data());
      for (std::size_t row = 0; row <= stations; ++row) {
        for (std::size_t node = 0; node < stride_; ++node) {
          const double* from = &rows[row * 2 * stride_ + node];
          put(&water_[(2 * row + part) * 2 * stride_ + node], stride_, {from[0], from[stride_]});
        }
      }
    }
  }

  double frequency_, loss_;
  FieldErrors errors_;
  std::size_t nodes_, stride_, ranges_ = 0;
  std::vector<kernel::Stretch> stretches_;
  std::vector<std::size_t> column_of_;
  AlignedVector<T> vertical_, horizontal_, weights_, measures_, water_;
};

// The rules that are tried in turn, until the error is small beside the field that came out. A
// stricter one is made on first use. The choice depends on the seabed and the placement alone.
class FastField final : public Tone {
 public:
  FastField(const Waveguide& guide, double frequency)
      : frequency_(frequency),
        planned_slowness_(std::max(1.0, guide.reference.speed / guide.accuracy.min_speed)),
        clearance_(guide.wavenumber(frequency) *
                   std::ranges::min(guide.reaches, {}, &Reach::clearance).clearance) {
    slots_[0][0].integral = make(guide, 0, 0);
    slots_[0][0].made = true;
  }

  void pressure(const Waveguide& guide, const Scene& scene,
                std::span<Complex> values) const override {
    constexpr double kUnknown = std::numeric_limits<double>::infinity();
    double error = kUnknown;
    // Only the first level can be in float.
    const std::size_t first =
        kernel::has_plate(scene.seabed.data(), static_cast<int>(scene.seabed.size())) ? 1 : 0;
    for (std::size_t level = first; level < kLevels.size(); ++level) {
      const std::size_t step = slowness_step(guide, scene.seabed, level);
      const Integral* integral = step < kSteps ? find(guide, level, step) : nullptr;
      if (integral == nullptr) {  // it would be too large
        if (level == first) std::ignore = slots_[0][0].integral->evaluate(guide, scene, values);
        break;
      }
      error = integral->evaluate(guide, scene, values);
      if (error <= guide.accuracy.tolerance) return;
    }
    const std::scoped_lock lock(lock_);
    ++shortfall_.count;
    shortfall_.error = std::isnan(error) ? kUnknown : error;
  }

  [[nodiscard]] std::size_t nodes() const override { return slots_[0][0].integral->nodes(); }

  [[nodiscard]] Shortfall shortfall() const {
    const std::scoped_lock lock(lock_);
    return shortfall_;
  }

 private:
  // A stricter rule lies farther from the axis, which magnifies rounding. A longer period undoes
  // that, and costs nodes in proportion.
  struct Level {
    double tolerance, period;  // over those of the first
  };
  static constexpr std::array<Level, 4> kLevels{{{.tolerance = 1, .period = 1},
                                                 {.tolerance = 1e-2, .period = 1},
                                                 {.tolerance = 1e-4, .period = 2},
                                                 {.tolerance = 1e-7, .period = 4}}};
  static constexpr double kStrictest = 1e-10;   // beyond it, J0's own error is the larger
  static constexpr double kSlownessStep = 1.3;  // between rules that reach ever slower waves
  static constexpr std::size_t kSteps = 32;

  struct Slot {
    std::unique_ptr<const Integral> integral;
    std::atomic<bool> made = false;
  };

  static double tolerance_at(const Waveguide& guide, std::size_t level) {
    return std::max(guide.accuracy.tolerance * kLevels[level].tolerance, kStrictest);
  }

  // The first that passes every wave of this seabed that can be heard.
  [[nodiscard]] std::size_t slowness_step(const Waveguide& guide, Seabed seabed,
                                          std::size_t level) const {
    const double audible = audible_slowness(tolerance_at(guide, level), clearance_);
    std::size_t step = 0;
    double slowness = planned_slowness_;
    while (step < kSteps && slowness < audible &&
           !kernel::no_slower_wave(seabed.data(), static_cast<int>(seabed.size()), guide.reference,
                                   frequency_, slowness)) {
      slowness *= kSlownessStep;
      ++step;
    }
    return step;
  }

  const Integral* find(const Waveguide& guide, std::size_t level, std::size_t step) const {
    Slot& slot = slots_[level][step];
    if (!slot.made.load(std::memory_order_acquire)) {
      const std::scoped_lock lock(lock_);
      try {
        if (!slot.made) slot.integral = make(guide, level, step);
      } catch (const std::invalid_argument&) {
        slot.integral = nullptr;
      }
      slot.made.store(true, std::memory_order_release);
    }
    return slot.integral.get();
  }

  [[nodiscard]] std::unique_ptr<const Integral> make(const Waveguide& guide, std::size_t level,
                                                     std::size_t step) const {
    Waveguide strict = guide;
    const double tolerance = strict.accuracy.tolerance = tolerance_at(guide, level);
    strict.accuracy.min_speed =
        guide.reference.speed / (planned_slowness_ * std::pow(kSlownessStep, step));
    strict.farthest *= kLevels[level].period;
    const FieldRule rule(strict, frequency_);
    const bool grid = gridded(guide, distinct_ranges(guide).size());
    if (level == 0 &&
        rule.float_serves(guide, !guide.fixed_depths || guide.buried || guide.uncertain(), !grid)) {
      return std::make_unique<PackedIntegral<float>>(guide, frequency_, rule, tolerance, grid);
    }
    return std::make_unique<PackedIntegral<double>>(guide, frequency_, rule, tolerance, grid);
  }

  double frequency_, planned_slowness_;
  double clearance_;  // the least of any receiver, times the wavenumber
  mutable std::array<std::array<Slot, kSteps>, kLevels.size()> slots_;
  mutable std::mutex lock_;
  mutable Shortfall shortfall_;
};

}  // namespace

std::unique_ptr<const Tone> plan_fast_field(const Waveguide& guide, double frequency) {
  return std::make_unique<FastField>(guide, frequency);
}

std::vector<Shortfall> shortfalls(const FieldPlan& plan) {
  std::vector<Shortfall> found;
  for (const auto& tone : plan.parts().tones) {
    const auto* field = dynamic_cast<const FastField*>(tone.get());
    found.push_back(field == nullptr ? Shortfall{} : field->shortfall());
  }
  return found;
}

}  // namespace geoacoustic
