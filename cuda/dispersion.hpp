// The dispersion likelihood on a device: a block for each seabed, and a thread for each point.
#pragma once

#include "chunk.hpp"
#include "geoacoustic/dispersion.hpp"
#include "likelihood/innovations.hpp"
#include "likelihood/terms.hpp"
#include "modes/solver.hpp"

namespace geoacoustic::device::GEOACOUSTIC_BACKEND {

template <class T>
struct DispersionKernel {
  struct Series {
    int first, length;
    double sigma;
  };

  struct Shared {
    double tree[kThreads];
    T lowest;
  };

  Water reference;
  kernel::Band band;
  double depth;
  const kernel::ModeLayer<T>* water;
  int water_sublayers, points, series_count;
  const T *k0, *tone, *mode;
  const double* times;
  const Series* series;
  double least_coefficient, most_coefficient;
  kernel::Timing timing;
  Scratch<kernel::ModeLayer<T>> sublayers;
  T tolerance, blur;
  // For the few points that may miss the tolerance.
  const kernel::ModeLayer<double>* finer_water;
  int finer_water_sublayers;
  const double *finer_k0, *finer_tone;
  Scratch<kernel::ModeLayer<double>> finer_sublayers;
  Scratch<double> residuals;

  static DispersionKernel build(const DispersionLikelihood& likelihood, Builder& builder) {
    const RootFinder<T>& finder = *likelihood.plan().solver().finder_in<T>();
    const RootFinder<double>& finer = likelihood.plan().solver().finer();
    const Staircase& stairs = finder.water();
    const ErrorModel& noise = likelihood.noise();
    std::vector<kernel::ModeLayer<T>> column;
    column.reserve(stairs.sublayers.size());
    for (const auto& sublayer : stairs.sublayers)
      column.push_back(kernel::mode_layer<T>(sublayer.thickness, sublayer.excess, 1));
    std::vector<Series> listed;
    listed.reserve(noise.lengths().size());
    for (int first = 0; const std::size_t length : noise.lengths()) {
      listed.push_back({first, static_cast<int>(length), noise.sigma()[listed.size()]});
      first += listed.back().length;
    }
    const kernel::ModeLanes<T> lanes = finder.points();
    return {.reference = {.speed = stairs.reference_speed, .density = stairs.density},
            .band = finder.band(),
            .depth = stairs.depth,
            .water = builder.store.keep(column),
            .water_sublayers = static_cast<int>(column.size()),
            .points = lanes.count,
            .series_count = static_cast<int>(listed.size()),
            .k0 = builder.store.keep(lanes.k0, finder.size()),
            .tone = builder.store.keep(lanes.tone, finder.size()),
            .mode = builder.store.keep(lanes.mode, finder.size()),
            .times = builder.store.keep(likelihood.times()),
            .series = builder.store.keep(listed),
            .least_coefficient = noise.coefficients()[0],
            .most_coefficient = noise.coefficients()[1],
            .timing = likelihood.timing(),
            .sublayers = builder.scratch<kernel::ModeLayer<T>>(kMaxMedia + column.size()),
            .tolerance = static_cast<T>(finder.tolerance()),
            .blur = static_cast<T>(finder.blur(false)),
            .finer_water = builder.store.keep(finer.water().sublayers),
            .finer_water_sublayers = static_cast<int>(finer.water().sublayers.size()),
            .finer_k0 = builder.store.keep(finer.points().k0, finer.size()),
            .finer_tone = builder.store.keep(finer.points().tone, finer.size()),
            .finer_sublayers = builder.scratch<kernel::ModeLayer<double>>(
                kMaxMedia + finer.water().sublayers.size()),
            .residuals = builder.scratch<double>(finder.size())};
  }

  static void admit(const SeabedBatch& batch) {
    for (std::size_t i = 0; i < batch.size(); ++i) require_fluid(batch[i]);
  }
  [[nodiscard]] std::size_t data() const { return points; }

  GEOACOUSTIC_INLINE double evaluate(const Chunk& chunk, Block& block, Shared& shared) const {
    const Medium* seabed = chunk.seabed(block.index());
    const int media = chunk.count(block.index());
    kernel::ModeLayer<T>* stack = sublayers.in(chunk, block);
    block.spread(media + water_sublayers, [&](int i) {
      stack[i] = i < media ? kernel::mode_layer_of<T>(seabed[media - 1 - i], reference, band)
                           : water[i - media];
    });
    kernel::ModeLayer<double>* finer_stack = finer_sublayers.in(chunk, block);
    block.spread(media + finer_water_sublayers, [&](int i) {
      finer_stack[i] = i < media
                           ? kernel::mode_layer_of<double>(seabed[media - 1 - i], reference, band)
                           : finer_water[i - media];
    });
    block.alone([&] {
      shared.lowest = 1;
      for (int i = 0; i < media + water_sublayers; ++i) {
        shared.lowest = std::fmin(shared.lowest, -kernel::highest_excess(stack[i]));
      }
    });
    bool dispersive = false;
    for (int i = 0; i < media; ++i) dispersive |= seabed[i].dispersive();
    const kernel::Guide<T> guide{stack,
                                 media + water_sublayers,
                                 shared.lowest,
                                 static_cast<T>(depth),
                                 dispersive ? media : 0,
                                 static_cast<T>(1 / band.reach),
                                 tolerance,
                                 blur};
    constexpr double kSlack = 1e-3;  // the finer steps come nearer to the water's extremes
    const kernel::Guide<double> finer{finer_stack,
                                      media + finer_water_sublayers,
                                      shared.lowest - kSlack,
                                      depth,
                                      guide.dispersive,
                                      1 / band.reach,
                                      tolerance};
    double* values = residuals.in(chunk, block);
    const double absent = block.sum(shared.tree, points, [&](int i) {
      const kernel::Root<T> root = kernel::find_mode<T>(guide, {k0[i], tone[i]}, mode[i], T(2));
      const double slowness = root.margin >= 0
                                  ? root.slowness
                                  : kernel::find_mode<double>(finer, {finer_k0[i], finer_tone[i]},
                                                              mode[i], root.eigenvalue)
                                        .slowness;
      values[i] = slowness / reference.speed;
      return slowness <= -1 ? 1.0 : 0.0;
    });
    if (absent > 0) return kImpossible;
    const double* unknowns = chunk.shares(block.index());
    const double mean = block.sum(shared.tree, points, [&](int i) { return values[i]; }) / points;
    const double range = timing.range.at(unknowns);
    const double shift = timing.shift_at(unknowns, mean);
    if (shift < timing.shift.low || shift > timing.shift.high) return kImpossible;
    block.spread(points, [&](int i) { values[i] = times[i] - range * values[i] - shift; });
    return block.sum(shared.tree, series_count, [&](int i) {
      return kernel::Innovations(values + series[i].first, series[i].length, series[i].sigma)
          .marginal(least_coefficient, most_coefficient)
          .log_likelihood;
    });
  }
};

}  // namespace geoacoustic::device::GEOACOUSTIC_BACKEND
