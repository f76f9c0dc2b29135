// One frequency of a mode-sum plan.
#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <optional>

#include "field/parts.hpp"
#include "field/water_table.hpp"
#include "modes/guide.hpp"
#include "modes/search.hpp"
#include "require.hpp"
#include "simd/aligned.hpp"
#include "simd/dispatch.hpp"

namespace geoacoustic {
namespace {

// The range over which an error in the eigenvalue counts. At short range it is the shapes' error.
double lever(const Waveguide& guide, double frequency) {
  const double k0 = guide.wavenumber(frequency);
  return k0 * std::max(guide.farthest, k0 * guide.water.depth * guide.water.depth / 10);
}

template <class T>
class ModeSum final : public Tone {
 public:
  ModeSum(const Waveguide& guide, double frequency)
      : layering_(guide.water, frequency, guide.accuracy.tolerance / lever(guide, frequency)) {
    const double tolerance = guide.accuracy.tolerance;
    const double nearest = std::ranges::min(guide.reaches, {}, &Reach::nearest).nearest;
    require(
        nearest >= guide.water.depth,
        "modes leave out the near field. Use the fast field for ranges under the water's depth");
    // One more Newton step comes with the sum. The shapes' error is the square of this share.
    goal_ = {.share = std::sqrt(tolerance) / 3,
             .dead = 2 * (kQuietest - std::log(tolerance)) / (layering_.k0() * nearest),
             .most = std::numeric_limits<int>::max() / 2,
             .all = false};
    for (const WaterSlab& slab : layering_.water()) {
      slabs_.push_back(rounded<T>(layering_.water_between(slab, slab.top, slab.bottom)));
    }
    tabulate(guide);
  }

  [[nodiscard]] bool graded() const override { return true; }

  void pressure(const Waveguide& guide, const Scene& scene, Recall& /*recall*/,
                std::span<Complex> values) const override {
    sum(guide, scene, values, nullptr);
  }

  void differentiate(const Waveguide& guide, const Scene& scene, std::span<Complex> values,
                     const ToneDerivatives& wanted) const override {
    sum(guide, scene, values, &wanted);
  }

 private:
  static constexpr double kQuietest = 10;  // nepers below the tolerance, as excitations differ

  // A thread's room for one evaluation.
  struct Room {
    std::vector<kernel::Element<T>> elements;
    std::vector<double> feet;        // of the water's elements
    std::vector<std::size_t> slabs;  // that each of those lies in, unless it is a step
    std::vector<kernel::Station<T>> stations;
    std::vector<kernel::Listener<T>> listeners;
    std::vector<kernel::ElementChange<T>> changes;
    std::vector<T> series, sums;
    std::vector<Complex> spreading;
    AlignedVector<T> scratch, rows;
    ModeSearch<T> search;
  };

  // The eigenvalue of a wave that runs level at this speed.
  [[nodiscard]] double level(double speed) const {
    return 1 - std::pow(layering_.reference_speed() / speed, 2);
  }

  void tabulate(const Waveguide& guide) {
    // A table gives all the water one loss tangent.
    const auto [least, most] = std::ranges::minmax(slabs_, {}, &kernel::Element<T>::loss);
    const FieldAccuracy& accuracy = guide.accuracy;
    if ((most.loss - least.loss) * layering_.k0() * guide.farthest > accuracy.tolerance) return;
    constexpr double kMargin = 1.002;  // loss shifts the real part of a slowness squared
    table_.emplace(layering_, guide.water.depth, level(accuracy.min_speed / kMargin),
                   level(accuracy.max_speed * kMargin), accuracy.tolerance);
    // Arithmetic operations for a vector of modes, which crosses the water some five times.
    const auto cost = [&](double crossings, double each, double station) {
      return 5 * crossings * each + guide.stations * station;
    };
    const double terms = table_->expansion().terms;
    const double slab = slabs_.size() == 1 ? 150 : 300;
    if (cost(static_cast<double>(table_->steps()) + 1, 16 * terms + 50, 8 * terms) >
        cost(static_cast<double>(slabs_.size()), slab, slab / 2)) {
      table_.reset();
    }
  }

  [[nodiscard]] bool tabulated(Seabed seabed) const {
    if (!table_) return false;
    double slowest = seabed.back().cp;
    for (const Medium& layer : seabed.first(seabed.size() - 1)) {
      slowest = std::min({slowest, layer.cp, layer.cp + layer.cp_gradient * layer.thickness});
    }
    return table_->serves(level(slowest), level(seabed.back().cp));
  }

  kernel::Chain<T> chain(const Scene& scene, Room& room) const {
    const double depth = scene.placement.water_depth;
    const bool table = tabulated(scene.seabed);
    room.elements.clear();
    room.feet.clear();
    std::size_t index = table ? table_->append(depth, room.elements, room.feet) : 0;
    room.slabs.resize(room.feet.size());
    for (double top = room.feet.empty() ? 0 : room.feet.back(); top < depth; ++index) {
      const WaterSlab& slab = layering_.water()[index];
      const double foot = std::min(slab.bottom, depth);
      if (foot <= top) continue;
      room.elements.push_back(top == slab.top && foot == slab.bottom
                                  ? slabs_[index]
                                  : rounded<T>(layering_.water_between(slab, top, foot)));
      room.feet.push_back(top = foot);
      room.slabs.push_back(index);
    }
    layering_.append_seabed(scene.seabed, room.elements);
    return {.elements = room.elements.data(),
            .count = static_cast<int>(room.elements.size()) - 1,
            .floor = static_cast<int>(room.feet.size()),
            .expansion = table ? table_->expansion() : kernel::Expansion<T>{}};
  }

  void place_stations(const Waveguide& guide, const Scene& scene, bool slopes, Room& room) const {
    const double source = scene.placement.source_depth;
    const std::size_t size = table_ ? 4 * table_->expansion().terms : 0;
    room.series.resize((guide.stations + 1) * size);
    room.stations.resize(guide.stations + 1);
    int node = 0;
    const auto place = [&](int index, double depth, bool both) {
      while (room.feet[node] < depth && node + 1 < std::ssize(room.feet)) ++node;
      kernel::Station<T>& station = room.stations[index];
      station.below = depth > source;
      if (room.elements[node].series != nullptr) {
        // Nothing grows much within a step, so both solutions may come from its top.
        station.from_surface = {.part = {}, .node = node, .upward = false};
        station.from_surface.part.series = &room.series[index * size];
        station.from_seabed = station.from_surface;
        table_->interpolate(depth, slopes, &room.series[index * size]);
        return;
      }
      const WaterSlab& slab = layering_.water()[room.slabs[node]];
      if (both || !station.below) {
        const double top = node == 0 ? 0 : room.feet[node - 1];
        station.from_surface = {.part = rounded<T>(layering_.water_between(slab, top, depth)),
                                .node = node,
                                .upward = false};
      }
      if (both || station.below) {
        station.from_seabed = {
            .part = rounded<T>(layering_.water_between(slab, depth, room.feet[node])),
            .node = node + 1,
            .upward = true};
      }
    };
    for (const kernel::Mark& mark : scene.marks) place(mark.station, mark.depth, slopes);
    node = 0;
    place(guide.stations, source, true);
  }

  void sum(const Waveguide& guide, const Scene& scene, std::span<Complex> values,
           const ToneDerivatives* wanted) const {
    thread_local Room kept;
    Room& room = kept;
    require_fluid(scene.seabed);
    const kernel::Chain<T> chain = this->chain(scene, room);
    if (!room.search.find(chain, goal_)) {
      std::ranges::fill(values, std::numeric_limits<double>::quiet_NaN());
      return;
    }
    place_stations(guide, scene, wanted != nullptr, room);
    listen(guide, scene, room);
    const std::size_t count = values.size();
    const std::size_t rows =
        kernel::kNodeRows * (chain.floor + 1) + kernel::kStationRows * (guide.stations + 1) +
        kernel::kListenerRows * padded<T>(count) +
        (wanted == nullptr
             ? 0
             : kernel::kInfluenceRows * (chain.count + 1) + 4 * (wanted->variations.size() + 1));
    room.scratch.resize(std::max(room.scratch.size(), rows * padded<T>(1)));
    const kernel::ModeSumView<T> view{.chain = chain,
                                      .roots = room.search.roots(),
                                      .stations = room.stations.data(),
                                      .station_count = guide.stations,
                                      .listeners = room.listeners.data(),
                                      .listener_count = static_cast<int>(count),
                                      .scratch = room.scratch.data()};
    const std::size_t kinds = wanted == nullptr ? 1 : kernel::kSumRows;
    room.sums.resize(2 * kinds * count);
    const ModeKernels<T>& kernels = active_kernels().in<T>().modes;
    (wanted == nullptr ? kernels.sum : kernels.sum_with_slopes)(view, room.sums.data());
    const auto summed = [&](std::size_t i, int kind) {
      const T* parts = &room.sums[2 * (kinds * i + kind)];
      return times(room.spreading[i], {parts[0], parts[1]});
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
    perturb(scene, view, *wanted, room);
  }

  void listen(const Waveguide& guide, const Scene& scene, Room& room) const {
    const double turns_per_metre = layering_.k0() / (2 * std::numbers::pi);
    room.listeners.resize(scene.ranges.size());
    room.spreading.resize(scene.ranges.size());
    for (std::size_t i = 0; i < scene.ranges.size(); ++i) {
      const double range = scene.ranges[i];
      room.listeners[i] = {.station = guide.station_of[i],
                           .turns = static_cast<T>(range * turns_per_metre)};
      if (i > 0 && range == scene.ranges[i - 1]) {
        room.spreading[i] = room.spreading[i - 1];
        continue;
      }
      const double turns = range * turns_per_metre - 0.375;
      const auto fraction = static_cast<T>(turns - std::floor(turns));
      const T angle = 2 * std::numbers::pi_v<T> * fraction;
      room.spreading[i] = Complex(std::cos(angle), std::sin(angle)) *
                          std::sqrt(2 * std::numbers::pi * layering_.k0() / range);
    }
  }

  void list_changes(const Scene& scene, const ToneDerivatives& wanted, int element,
                    Room& room) const {
    const auto slabs_in = [&](std::size_t i) {
      return i + 1 < scene.seabed.size() ? layering_.slabs_in(scene.seabed[i]) : 0;
    };
    room.changes.clear();
    std::size_t medium = 0;
    int count = slabs_in(0);
    for (std::size_t row = 0; row < wanted.variations.size(); ++row) {
      const auto& [index, changed] = wanted.variations[row];
      for (; medium < index; count = slabs_in(++medium)) element += count;
      for (int i = 0; i < std::max(count, 1); ++i) {
        const auto before = layering_.slab_of(scene.seabed[index], i, count);
        const auto after = layering_.slab_of(changed, i, count);
        const auto rate = [&](double change) { return static_cast<T>(change / wanted.size); };
        const double stretch = after.tilt == 0 ? 1 : before.phase / after.phase;
        room.changes.push_back({.variation = static_cast<int>(row),
                                .element = element + i,
                                .excess = rate(after.excess - before.excess),
                                .loss = rate(after.loss - before.loss),
                                .log_density = rate(after.density * before.lightness - 1),
                                .phase = rate(after.phase - before.phase),
                                .tilt = rate(after.tilt * stretch * stretch - before.tilt)});
      }
    }
  }

  void perturb(const Scene& scene, const kernel::ModeSumView<T>& view,
               const ToneDerivatives& wanted, Room& room) const {
    list_changes(scene, wanted, view.chain.floor, room);
    const std::size_t count = wanted.variations.size() + 1;
    const std::size_t size = scene.ranges.size();
    const std::size_t stride = padded<T>(size);
    room.rows.assign(2 * count * stride, 0);
    const double depth = scene.placement.water_depth;
    const auto slab = std::ranges::lower_bound(layering_.water(), depth, {}, &WaterSlab::bottom);
    active_kernels().in<T>().modes.perturb(
        view, {.changes = room.changes.data(),
               .change_count = static_cast<int>(room.changes.size()),
               .count = static_cast<int>(count),
               .floor_excess = static_cast<T>(-level(slab->speed_at(depth))),
               .rows = {.values = room.rows.data(),
                        .stride = static_cast<std::ptrdiff_t>(stride),
                        .count = static_cast<int>(size)}});
    for (std::size_t row = 0; row < count; ++row) {
      const T* parts = &room.rows[2 * row * stride];
      const bool last = row + 1 == count;
      Complex* to = last ? wanted.by_water_depth : wanted.by_variation + row * wanted.stride;
      for (std::size_t i = 0; i < size; ++i) {
        to[i] =
            times(room.spreading[i], {parts[i], parts[stride + i]}) * (last ? layering_.k0() : 1);
      }
    }
  }

  Layering layering_;
  SearchGoal goal_{};
  std::vector<kernel::Element<T>> slabs_;  // of the water
  std::optional<WaterTable<T>> table_;
};

}  // namespace

std::unique_ptr<const Tone> plan_mode_sum(const Waveguide& guide, double frequency) {
  require(!guide.buried, "a plan of modes needs the source and the receivers in the water");
  constexpr double kFloatError = 1e-7;  // of an eigenvalue
  if (guide.accuracy.tolerance >= kFloatError * lever(guide, frequency)) {
    return std::make_unique<ModeSum<float>>(guide, frequency);
  }
  return std::make_unique<ModeSum<double>>(guide, frequency);
}

}  // namespace geoacoustic
