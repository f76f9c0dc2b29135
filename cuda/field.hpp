// The fast field's Bartlett likelihood on a device: a block for each seabed, and a thread for each
// node. Unlike the CPU it never tabulates the water or J0, since arithmetic is cheaper than memory.
// It has one rule, and defers to the CPU where that would need a stricter one.
#pragma once

#include "chunk.hpp"
#include "field/errors.hpp"
#include "field/parts.hpp"
#include "field/slow_waves.hpp"
#include "geoacoustic/bartlett.hpp"
#include "likelihood/terms.hpp"
#include "reflection/layers.hpp"
#include "reflection/sommerfeld.hpp"

namespace geoacoustic::device::GEOACOUSTIC_BACKEND {

template <class T>
struct FieldKernel {
  using Number = kernel::Pair<double>;

  struct Frequency {
    double hertz, loss, exponent, constant;
    double slowness;  // of the slowest wave that the rule passes; zero if no slower can be heard
    int nodes, stretch_count, vector_count;
    const T *vertical, *horizontal, *measures;  // in tiles
    const kernel::Stretch* stretches;
    const Number* vectors;
    const double* present;
  };

  // The weakest field that the rule serves, as a share of spherical spreading.
  static constexpr double kWeakest = std::is_same_v<T, float> ? 0.3 : 0.06;

  struct Shared {
    kernel::ElasticLayer<T> layers[kMaxMedia];
    kernel::Column<T> column;
    double tree[kThreads];
  };

  Water reference;
  PlacementBounds bounds;
  kernel::ArrayView array;
  const Frequency* frequencies;
  int frequency_count;
  int teams;  // of threads, each of which sums its share of a tile for one receiver
  Scratch<double> ranges;
  Scratch<kernel::Mark> marks;
  Scratch<kernel::FluidLayer<T>> sublayers;
  Scratch<T> rows;
  Scratch<Number> sums;

  static FieldKernel build(const BartlettLikelihood& likelihood, Builder& builder) {
    const FieldPlan::Parts& parts = likelihood.plan().parts();
    const Waveguide& guide = parts.guide;
    const std::size_t size = guide.receivers.size();
    std::vector<Frequency> listed;
    std::size_t most = 0;
    for (const auto& measured : likelihood.measurements()) {
      const double hertz = parts.frequencies[listed.size()];
      const FieldRule rule(guide, hertz);
      const auto& s = rule.horizontal();
      const auto stretches = fast_field_stretches(guide, hertz);
      most = std::max(most, most_sublayers(stretches, guide.stations));
      std::vector<Number> vectors;
      vectors.reserve(measured.vectors.size());
      for (const Complex value : measured.vectors)
        vectors.push_back({.re = value.real(), .im = value.imag()});
      const double slowness = std::max(1.0, guide.reference.speed / guide.accuracy.min_speed);
      const double audible =
          audible_slowness(guide.accuracy.tolerance,
                           guide.wavenumber(hertz) *
                               std::ranges::min(guide.reaches, {}, &Reach::clearance).clearance);
      listed.push_back(
          {.hertz = hertz,
           .loss = guide.water.absorption.at(hertz) / guide.wavenumber(hertz),
           .exponent = measured.exponent,
           .constant = measured.constant,
           .slowness = slowness < audible ? slowness : 0,
           .nodes = static_cast<int>(s.size()),
           .stretch_count = static_cast<int>(stretches.size()),
           .vector_count = static_cast<int>(vectors.size() / size),
           .vertical = builder.tiles<T>(
               s.size(), 1,
               [&](std::size_t, std::size_t node) { return vertical_slowness(s[node]); }),
           .horizontal = builder.tiles<T>(
               s.size(), 1, [&](std::size_t, std::size_t node) { return s[node]; }),
           .measures = builder.tiles<T>(
               s.size(), size,
               [&](std::size_t i, std::size_t node) {
                 return rule.measure(node, guide.reaches[i]);
               }),
           .stretches = builder.store.keep(stretches),
           .vectors = builder.store.keep(vectors),
           .present = builder.store.keep(measured.present)});
    }
    kernel::ArrayView view = guide.array();
    view.receivers = builder.store.keep(guide.receivers);
    view.station_of = builder.store.keep(guide.station_of);
    const int team_count = std::max(1, kThreads / view.count);
    const auto stations = static_cast<std::size_t>(guide.stations);
    return {.reference = guide.reference,
            .bounds = guide.bounds,
            .array = view,
            .frequencies = builder.store.keep(listed),
            .frequency_count = static_cast<int>(listed.size()),
            .teams = team_count,
            .ranges = builder.scratch<double>(size),
            .marks = builder.scratch<kernel::Mark>(stations),
            .sublayers = builder.scratch<kernel::FluidLayer<T>>(most),
            .rows = builder.scratch<T>(4 * stations * kThreads),
            .sums = builder.scratch<Number>(size * team_count)};
  }

  static void admit(const SeabedBatch& /*batch*/) {}
  [[nodiscard]] std::size_t data() const { return std::size_t{2} * frequency_count * array.count; }

  // Leaves the pressure in the first of each receiver's sums.
  GEOACOUSTIC_INLINE void integrate(const Chunk& chunk, Block& block, Shared& shared,
                                    const Frequency& tone, const Placement& placement) const {
    const int media = chunk.count(block.index());
    const double turns_per_metre = tone.hertz / reference.speed;
    Number* pressure = sums.in(chunk, block);
    T* green = rows.in(chunk, block);
    block.spread(media, [&](int i) {
      shared.layers[i] =
          kernel::elastic_layer<T>(chunk.seabed(block.index())[i], reference, tone.hertz);
    });
    block.alone([&] {
      kernel::Cutter<T> cutter(marks.in(chunk, block), array.stations, placement.source_depth,
                               turns_per_metre, sublayers.in(chunk, block));
      cutter.add_water(tone.stretches, tone.stretch_count, placement.water_depth, reference.speed,
                       tone.loss);
      shared.column = cutter.column();
    });
    for (std::ptrdiff_t start = 0; start < tone.nodes; start += kThreads) {
      const int nodes =
          static_cast<int>(tone.nodes - start < kThreads ? tone.nodes - start : kThreads);
      const kernel::FieldView<T> tile{
          {nodes, array.count, kThreads, 0, tone.vertical + 2 * start, nullptr},
          nullptr,
          tone.horizontal + 2 * start,
          tone.measures + 2 * start * array.count};
      block.spread(nodes, [&](int node) {
        const auto vertical = kernel::load_pair<T>(tile.group.vertical + node, kThreads);
        const auto floor = kernel::floor_response<T>(shared.layers, media, vertical * vertical);
        kernel::green<T>(shared.column, vertical * vertical, floor, {green + node, kThreads});
      });
      block.spread(teams * array.count, [&](int task) {
        const int i = task % array.count;
        const kernel::Hydrophone<T> hydrophone{
            array.station_of[i], static_cast<T>(ranges.in(chunk, block)[i] * turns_per_metre)};
        Number sum = start > 0 ? pressure[task] : Number{.re = 0, .im = 0};
        for (int node = task / array.count; node < nodes; node += teams) {
          const auto term = kernel::heard<T>(tile, hydrophone, i, node, green);
          sum = sum + Number{term.re, term.im};
        }
        pressure[task] = sum;
      });
    }
    block.spread(array.count, [&](int i) {
      for (int team = 1; team < teams; ++team)
        pressure[i] = pressure[i] + pressure[team * array.count + i];
      pressure[i] = pressure[i] * tone.present[i];
    });
  }

  GEOACOUSTIC_INLINE double evaluate(const Chunk& chunk, Block& block, Shared& shared) const {
    const Placement placement =
        kernel::between(bounds.low, bounds.high, chunk.shares(block.index()));
    block.alone(
        [&] { kernel::place(array, placement, ranges.in(chunk, block), marks.in(chunk, block)); });
    if (!kernel::within(marks.in(chunk, block), array.stations, placement, placement.water_depth)) {
      return kImpossible;
    }
    const Medium* seabed = chunk.seabed(block.index());
    const int media = chunk.count(block.index());
    if (std::is_same_v<T, float> && kernel::has_plate(seabed, media)) return kDeferred;
    const Number* replica = sums.in(chunk, block);
    const auto over_receivers = [&](auto term) {
      return block.sum(shared.tree, array.count, term);
    };
    double total = 0;
    for (int f = 0; f < frequency_count; ++f) {
      const Frequency& tone = frequencies[f];
      if (tone.slowness > 0 &&
          !kernel::no_slower_wave(seabed, media, reference, tone.hertz, tone.slowness)) {
        return kDeferred;
      }
      integrate(chunk, block, shared, tone, placement);
      const double power = over_receivers([&](int i) { return norm(replica[i]); });
      if (power == 0) return kImpossible;
      const double spherical = over_receivers([&](int i) {
        const double range = ranges.in(chunk, block)[i];
        const double rise = array.receivers[i].depth - placement.source_depth;
        return tone.present[i] / (range * range + rise * rise);
      });
      if (power < kWeakest * kWeakest * spherical) return kDeferred;
      double mismatch = kernel::kLeastMismatch;
      for (std::ptrdiff_t v = 0; v < tone.vector_count; ++v) {
        const Number* data = tone.vectors + v * array.count;
        const auto product = [&](int i) {
          return Number{.re = replica[i].re, .im = -replica[i].im} * data[i];
        };
        const Number source{over_receivers([&](int i) { return product(i).re; }) / power,
                            over_receivers([&](int i) { return product(i).im; }) / power};
        mismatch += over_receivers([&](int i) { return norm(data[i] - source * replica[i]); });
      }
      total += tone.constant - tone.exponent * std::log(mismatch);
    }
    return total;
  }
};

}  // namespace geoacoustic::device::GEOACOUSTIC_BACKEND
