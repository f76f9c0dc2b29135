// One frequency of a mode-sum plan.
#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>
#include <numbers>

#include "field/kernels.hpp"
#include "field/parts.hpp"
#include "field/water_table.hpp"
#include "geoacoustic/sediment.hpp"
#include "modes/guide.hpp"
#include "modes/search.hpp"
#include "numerics/aligned.hpp"
#include "numerics/require.hpp"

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
             .most = SearchGoal::kAllModes,
             .all = false};
    faint_ = static_cast<T>(2 * kFaint / (layering_.k0() * nearest));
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
  static constexpr double kQuietest = 10;  // nepers below the tolerance, as excitations differ

  static constexpr double kFaint = 8;  // nepers below the least damped mode

  // A thread's room for one evaluation.
  struct Workspace {
    std::vector<kernel::Element<T>> elements;
    std::vector<double> feet;            // of the water's elements
    std::vector<std::size_t> sublayers;  // that each of those lies in, unless it is a step
    std::vector<kernel::Station<T>> stations;
    std::vector<kernel::Hydrophone<T>> receivers;
    std::vector<kernel::ElementChange<T>> changes;
    std::vector<T> series, sums;
    std::vector<T> spreading;  // real parts by receiver, and then imaginary
    std::vector<kernel::Element<double>> unvaried;
    AlignedVector<T> scratch, rows;
    ModeSearch<T> search;
  };

  // The eigenvalue of a wave that runs level at this speed.
  [[nodiscard]] double level(double speed) const {
    return 1 - std::pow(layering_.reference_speed() / speed, 2);
  }

  void tabulate(const Waveguide& guide) {
    // A table gives all the water one loss tangent.
    const auto [least, most] = std::ranges::minmax(sublayers_, {}, &kernel::Element<T>::loss);
    const FieldAccuracy& accuracy = guide.accuracy;
    if ((most.loss - least.loss) * layering_.k0() * guide.farthest > accuracy.tolerance) return;
    constexpr double kMargin = 1.002;  // loss shifts the real part of a slowness squared
    table_ = std::make_unique<WaterTable<T>>(
        layering_, guide.water.depth, level(accuracy.min_speed / kMargin),
        level(accuracy.max_speed * kMargin), accuracy.tolerance);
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
    const auto speed = [&](const Medium& medium) {
      return medium.dispersive() ? at_frequency(medium, layering_.frequency()).cp : medium.cp;
    };
    const double fastest = speed(seabed.back());
    double slowest = fastest;
    for (const Medium& layer : seabed.first(seabed.size() - 1)) {
      slowest =
          std::min(slowest, speed(layer) + std::min(layer.cp_gradient * layer.thickness, 0.0));
    }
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
    if (!work.search.find(chain, goal_)) {
      std::ranges::fill(values, std::numeric_limits<double>::quiet_NaN());
      return;
    }
    place_stations(guide, scene, wanted != nullptr, work);
    place_receivers(guide, scene, work);
    const std::size_t count = values.size();
    const std::size_t rows = kernel::kNodeRows * (chain.floor + 1) +
                             kernel::kStationRows * (guide.stations + 1) +
                             kernel::kReceiverRows * padded<T>(count) +
                             (wanted == nullptr ? 0
                                                : kernel::kInfluenceRows * (chain.count + 1) +
                                                      4 * (wanted->seabed.variations.size() + 1));
    work.scratch.resize(std::max(work.scratch.size(), rows * padded<T>(1)));
    kernel::ModeSumView<T> view{.chain = chain,
                                .roots = work.search.roots(),
                                .stations = work.stations.data(),
                                .station_count = guide.stations,
                                .receivers = work.receivers.data(),
                                .receiver_count = static_cast<int>(count),
                                .scratch = work.scratch.data()};
    const std::size_t kinds = wanted == nullptr ? 1 : kernel::kSumRows;
    work.sums.resize(2 * kinds * count);
    const auto& kernels = field_kernels().in<T>();
    (wanted == nullptr ? kernels.sum : kernels.sum_with_slopes)(view, work.sums.data());
    const auto summed = [&](std::size_t i, int kind) {
      const T* parts = &work.sums[2 * (kinds * i + kind)];
      return times({work.spreading[i], work.spreading[count + i]}, {parts[0], parts[1]});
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
    keep_loud(view.roots);
    perturb(scene, view, *wanted, work);
  }

  void place_receivers(const Waveguide& guide, const Scene& scene, Workspace& work) const {
    const double turns_per_metre = layering_.k0() / (2 * std::numbers::pi);
    work.receivers.resize(scene.ranges.size());
    const std::size_t count = scene.ranges.size();
    work.spreading.resize(2 * count);
    for (std::size_t i = 0; i < count; ++i) {
      const double turns = scene.ranges[i] * turns_per_metre;
      work.receivers[i] = {.station = guide.station_of[i], .turns = static_cast<T>(turns)};
      // sqrt(2 pi k0 / r) exp(i (k0 r - 3 pi / 4))
      const auto fraction =
          static_cast<T>(turns - static_cast<double>(static_cast<std::int64_t>(turns)) - 0.375);
      const T angle = 2 * std::numbers::pi_v<T> * fraction;
      const T size = static_cast<T>(layering_.k0()) / std::sqrt(static_cast<T>(turns));
      work.spreading[i] = size * std::cos(angle);
      work.spreading[count + i] = size * std::sin(angle);
    }
  }

  // Derivatives need far fewer digits than the field, and so fewer modes.
  void keep_loud(kernel::Table<T>& roots) const {
    if (roots.count == 0) return;
    const auto heights = std::span(roots.row(kernel::kRootIm), roots.count);
    const T lowest = std::ranges::max(heights) - faint_;
    int kept = 0;
    for (int i = 0; i < roots.count; ++i) {
      const bool loud = heights[i] >= lowest;
      for (int row = 0; row < kernel::kRootRows; ++row) roots.row(row)[kept] = roots.row(row)[i];
      kept += loud ? 1 : 0;
    }
    roots.count = kept;
  }

  void list_changes(const Scene& scene, const Derivatives& wanted, int element,
                    Workspace& work) const {
    const auto sublayers_in = [&](std::size_t i) {
      return i + 1 < scene.seabed.size() ? layering_.sublayers_in(scene.seabed[i]) : 0;
    };
    work.changes.clear();
    const double per_size = 1 / wanted.size;
    std::size_t medium = 0;
    int count = sublayers_in(0);
    for (std::size_t row = 0; row < wanted.variations.size(); ++row) {
      const auto& [index, changed] = wanted.variations[row];
      for (; medium < index; count = sublayers_in(++medium)) element += count;
      if (row == 0 || index != wanted.variations[row - 1].index) {
        work.unvaried.clear();
        for (int i = 0; i < std::max(count, 1); ++i)
          work.unvaried.push_back(layering_.sublayer_of(scene.seabed[index], i, count));
      }
      for (int i = 0; i < std::max(count, 1); ++i) {
        const auto& before = work.unvaried[i];
        const auto after = layering_.sublayer_of(changed, i, count);
        const auto rate = [&](double change) { return static_cast<T>(change * per_size); };
        const double stretch = after.tilt == 0 ? 1 : before.phase / after.phase;
        work.changes.push_back({.variation = static_cast<int>(row),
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
               const ToneDerivatives& wanted, Workspace& work) const {
    list_changes(scene, wanted.seabed, view.chain.floor, work);
    const std::size_t count = wanted.seabed.variations.size() + 1;
    const std::size_t size = scene.ranges.size();
    const std::size_t stride = padded<T>(size);
    work.rows.assign(2 * count * stride, 0);
    const double depth = scene.placement.water_depth;
    const auto sublayer =
        std::ranges::lower_bound(layering_.water(), depth, {}, &WaterLayer::bottom);
    field_kernels().in<T>().perturb(
        view, {.changes = work.changes.data(),
               .change_count = static_cast<int>(work.changes.size()),
               .count = static_cast<int>(count),
               .floor_excess = static_cast<T>(-level(sublayer->speed_at(depth))),
               .rows = {.values = work.rows.data(),
                        .stride = static_cast<std::ptrdiff_t>(stride),
                        .count = static_cast<int>(size)}});
    const std::size_t block = padded<float>(size);
    const T* __restrict re = work.spreading.data();
    const T* __restrict im = re + size;
    const T* __restrict parts = work.rows.data();
    for (std::size_t row = 0; row + 1 < count; ++row, parts += 2 * stride) {
      float* __restrict to = wanted.seabed.rows + row * wanted.seabed.stride;
      for (std::size_t i = 0; i < size; ++i) {
        to[i] = static_cast<float>(re[i] * parts[i] - im[i] * parts[stride + i]);
      }
      for (std::size_t i = 0; i < size; ++i) {
        to[block + i] = static_cast<float>(re[i] * parts[stride + i] + im[i] * parts[i]);
      }
    }
    for (std::size_t i = 0; i < size; ++i) {
      wanted.by_water_depth[i] =
          times({re[i], im[i]}, {parts[i], parts[stride + i]}) * layering_.k0();
    }
  }

  Layering layering_;
  SearchGoal goal_{};
  T faint_ = 0;                                 // the damping of kFaint
  std::vector<kernel::Element<T>> sublayers_;   // of the water
  std::unique_ptr<const WaterTable<T>> table_;  // null where sublayers cost less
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
