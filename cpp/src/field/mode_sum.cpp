// One frequency of a mode-sum plan.
#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>

#include "field/kernels.hpp"
#include "field/mode_parts.hpp"
#include "field/water_table.hpp"
#include "modes/guide.hpp"
#include "modes/search.hpp"
#include "numerics/aligned.hpp"

namespace geoacoustic {
namespace {

template <class T>
class ModeSum final : public Tone {
 public:
  ModeSum(const Waveguide& guide, double frequency)
      : layering_(guide.water, frequency, eigenvalue_error(guide, frequency)),
        settings_(guide, layering_) {
    for (const WaterLayer& sublayer : layering_.water()) {
      sublayers_.push_back(
          rounded<T>(layering_.water_between(sublayer, sublayer.top, sublayer.bottom)));
    }
    tabulate(guide);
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
    std::vector<kernel::Element<T>> elements;
    std::vector<double> feet;            // of the water's elements
    std::vector<std::size_t> sublayers;  // that each of those lies in, unless it is a step
    std::vector<kernel::Station<T>> stations;
    ModeReceivers<T> receivers;
    SeabedChanges<T> changes;
    std::vector<T> series, sums;
    AlignedVector<T> scratch;
    ModeSearch<T> search;
  };

  [[nodiscard]] double level(double speed) const { return level_wave(layering_, speed); }

  void tabulate(const Waveguide& guide) {
    // A table gives all the water one loss tangent.
    const auto [least, most] = std::ranges::minmax(sublayers_, {}, &kernel::Element<T>::loss);
    const FieldAccuracy& accuracy = guide.accuracy;
    if ((most.loss - least.loss) * layering_.k0() * guide.farthest > accuracy.tolerance) return;
    table_ = std::make_unique<WaterTable<T>>(
        layering_, guide.water.depth, level(accuracy.min_speed / kSpeedMargin),
        level(accuracy.max_speed * kSpeedMargin), accuracy.tolerance);
    // Arithmetic operations for a vector of modes, which crosses the water some five times.
    const auto cost = [&](double crossings, double each, double station) {
      return 5 * crossings * each + guide.stations * station;
    };
    const double terms = table_->expansion().terms;
    const double sublayer = sublayers_.size() == 1 ? 150 : 300;
    if (cost(static_cast<double>(table_->steps()) + 1, 16 * terms + 50, 8 * terms) >
        cost(static_cast<double>(sublayers_.size()), sublayer, sublayer / 2)) {
      table_.reset();
    }
  }

  [[nodiscard]] bool tabulated(Seabed seabed) const {
    if (!table_) return false;
    const auto [slowest, fastest] = trapping_speeds(seabed, layering_.frequency());
    return table_->serves(level(slowest), level(fastest));
  }

  kernel::Chain<T> chain(const Scene& scene, Workspace& work) const {
    const double depth = scene.placement.water_depth;
    const bool table = tabulated(scene.seabed);
    work.elements.clear();
    work.feet.clear();
    std::size_t index = table ? table_->append(depth, work.elements, work.feet) : 0;
    work.sublayers.resize(work.feet.size());
    for (double top = work.feet.empty() ? 0 : work.feet.back(); top < depth; ++index) {
      const WaterLayer& sublayer = layering_.water()[index];
      const double foot = std::min(sublayer.bottom, depth);
      if (foot <= top) continue;
      work.elements.push_back(top == sublayer.top && foot == sublayer.bottom
                                  ? sublayers_[index]
                                  : rounded<T>(layering_.water_between(sublayer, top, foot)));
      work.feet.push_back(top = foot);
      work.sublayers.push_back(index);
    }
    layering_.append_seabed(scene.seabed, work.elements);
    return {.elements = work.elements.data(),
            .count = static_cast<int>(work.elements.size()) - 1,
            .floor = static_cast<int>(work.feet.size()),
            .expansion = table ? table_->expansion() : kernel::Expansion<T>{}};
  }

  void place_stations(const Waveguide& guide, const Scene& scene, bool slopes,
                      Workspace& work) const {
    const double source = scene.placement.source_depth;
    const std::size_t size = table_ ? 4 * table_->expansion().terms : 0;
    work.series.resize((guide.stations + 1) * size);
    work.stations.resize(guide.stations + 1);
    int node = 0;
    const auto place = [&](int index, double depth, bool both) {
      while (work.feet[node] < depth && node + 1 < std::ssize(work.feet)) ++node;
      kernel::Station<T>& station = work.stations[index];
      station.below = depth > source;
      if (work.elements[node].series != nullptr) {
        // Nothing grows much within a step, so both solutions may come from its top.
        station.from_surface = {.part = {}, .node = node, .upward = false};
        station.from_surface.part.series = &work.series[index * size];
        station.from_seabed = station.from_surface;
        table_->interpolate(depth, slopes, &work.series[index * size]);
        return;
      }
      const WaterLayer& sublayer = layering_.water()[work.sublayers[node]];
      const auto part = [&](double top, double bottom) {
        if (sublayer.gradient != 0)
          return rounded<T>(layering_.water_between(sublayer, top, bottom));
        kernel::Element<T> cut = work.elements[node];
        cut.phase = static_cast<T>(layering_.k0() * (bottom - top));
        return cut;
      };
      if (both || !station.below) {
        const double top = node == 0 ? 0 : work.feet[node - 1];
        station.from_surface = {.part = part(top, depth), .node = node, .upward = false};
      }
      if (both || station.below) {
        station.from_seabed = {
            .part = part(depth, work.feet[node]), .node = node + 1, .upward = true};
      }
    };
    for (const kernel::Mark& mark : scene.marks) place(mark.station, mark.depth, slopes);
    node = 0;
    place(guide.stations, source, true);
  }

  void sum(const Waveguide& guide, const Scene& scene, std::span<Complex> values,
           const ToneDerivatives* wanted) const {
    thread_local Workspace kept;
    Workspace& work = kept;
    require_fluid(scene.seabed);
    const kernel::Chain<T> chain = this->chain(scene, work);
    if (!work.search.find(chain, settings_.goal)) {
      std::ranges::fill(values, std::numeric_limits<double>::quiet_NaN());
      return;
    }
    place_stations(guide, scene, wanted != nullptr, work);
    work.receivers.place(guide, scene.ranges, layering_.k0());
    const std::size_t count = values.size();
    kernel::ModeSumView<T> view{.chain = chain,
                                .roots = work.search.roots(),
                                .stations = work.stations.data(),
                                .station_count = guide.stations,
                                .receivers = work.receivers.hydrophones.data(),
                                .receiver_count = static_cast<int>(count),
                                .scratch = nullptr};
    work.scratch.resize(std::max(work.scratch.size(), sum_rows(view) * padded<T>(1)));
    view.scratch = work.scratch.data();
    const std::size_t kinds = wanted == nullptr ? 1 : kernel::kSumRows;
    work.sums.resize(2 * kinds * count);
    const auto& kernels = field_kernels().in<T>();
    (wanted == nullptr ? kernels.sum : kernels.sum_with_slopes)(view, work.sums.data());
    const auto summed = [&](std::size_t i, int kind) {
      const T* parts = &work.sums[2 * (kinds * i + kind)];
      return work.receivers.spread(i, parts[0], parts[1]);
    };
    for (std::size_t i = 0; i < count; ++i) values[i] = summed(i, kernel::kField);
    if (wanted == nullptr) return;

    const double k0 = layering_.k0();
    for (std::size_t i = 0; i < count; ++i) {
      wanted->by_range[i] =
          k0 * summed(i, kernel::kByRange) + times({-0.5 / scene.ranges[i], k0}, values[i]);
      wanted->by_source_depth[i] = k0 * summed(i, kernel::kBySourceDepth);
      wanted->by_depth[i] = k0 * summed(i, kernel::kByDepth);
    }
    const double depth = scene.placement.water_depth;
    const auto sublayer =
        std::ranges::lower_bound(layering_.water(), depth, {}, &WaterLayer::bottom);
    work.changes.perturb(layering_, scene, work.receivers, settings_.faint,
                         static_cast<T>(-level(sublayer->speed_at(depth))), view, *wanted);
  }

  Layering layering_;
  ModeSettings settings_;
  std::vector<kernel::Element<T>> sublayers_;   // of the water
  std::unique_ptr<const WaterTable<T>> table_;  // null where sublayers cost less
};

}  // namespace

std::unique_ptr<const Tone> plan_mode_sum(const Waveguide& guide, double frequency) {
  if (float_serves_modes(guide, frequency)) {
    return std::make_unique<ModeSum<float>>(guide, frequency);
  }
  return std::make_unique<ModeSum<double>>(guide, frequency);
}

}  // namespace geoacoustic
