// The reflection likelihood on a device: a block for each seabed, and a thread for each node.
#pragma once

#include "chunk.hpp"
#include "likelihood/terms.hpp"
#include "reflection/elastic_derivatives.hpp"
#include "reflection/group.hpp"
#include "reflection/layers.hpp"

namespace geoacoustic::device::GEOACOUSTIC_BACKEND {

template <class T>
struct ReflectionKernel {
  static constexpr int kGroup = kernel::kMaxGroup;

  struct Group {
    int band, nodes, count, linear_dispersion;
    double frequencies[kGroup], widest;
    const T* vertical;  // in tiles
    const T* weights;   // by frequency, node and receiver; null for plane waves
  };

  struct Shared {
    kernel::BandLayer<T> fluids[kMaxMedia];
    kernel::ElasticLayer<T> layers[kMaxMedia];
    T at_nodes[2 * kGroup * kThreads];
    kernel::Change<T> changes[kMaxVariations];
    double tree[kThreads];
  };

  Water water;
  const Group* groups;
  int group_count, bands, receivers;
  const double *observed, *weights, *counts;
  double constant;
  bool unknown_scale;
  Scratch<T> field;
  Scratch<double> power;
  // For linearising: R and its responses at a tile's nodes and at the receivers, and then the
  // Jacobian and the residuals of one band.
  Scratch<T> responses, heard, rows;

  static ReflectionKernel build(const ReflectionLikelihood& likelihood, Builder& builder) {
    const ReflectionPlan& plan = likelihood.plan();
    const GaussianNoise& noise = likelihood.noise();
    const std::size_t size = plan.receivers();
    std::vector<Group> listed;
    for (std::size_t band = 0; band < plan.bands(); ++band) {
      if (noise.empty(band)) continue;
      for (const auto& group : plan.groups(band)) {
        const auto kept =
            reused<Kept>(std::pair(builder.device, group.get()), [&] { return pack(group, size); });
        builder.store.share(kept);
        listed.push_back(kept->group);
        listed.back().band = static_cast<int>(band);
      }
    }
    ReflectionKernel made{.water = plan.water(),
                          .groups = builder.store.keep(listed),
                          .group_count = static_cast<int>(listed.size()),
                          .bands = static_cast<int>(plan.bands()),
                          .receivers = static_cast<int>(size),
                          .observed = builder.store.keep(noise.observed()),
                          .weights = builder.store.keep(noise.weights()),
                          .counts = builder.store.keep(noise.counts()),
                          .constant = noise.constant(),
                          .unknown_scale = !noise.monotone(),
                          .field = builder.scratch<T>(2 * size * kGroup),
                          .power = builder.scratch<double>(size),
                          .responses = builder.scratch<T>((kMaxVariations + 1) * 2 * kThreads),
                          .heard = builder.scratch<T>((kMaxVariations + 1) * 2 * size),
                          .rows = builder.scratch<T>((kMaxVariations + 1) * size)};
    builder.linearising_bytes = builder.scratch_bytes - made.responses.offset;
    return made;
  }

  // A group on the device. It holds its source, so that no other can come to have that address.
  struct Kept {
    std::shared_ptr<const FrequencyGroup> source;
    Builder builder;
    Group group{};
  };

  static std::shared_ptr<Kept> pack(const std::shared_ptr<const FrequencyGroup>& source,
                                    std::size_t size) {
    auto kept = std::make_shared<Kept>();
    kept->source = source;
    Builder& builder = kept->builder;
    const Rule rule = source->rule();
    const auto& setting = source->fixed().setting();
    const std::size_t nodes = rule.vertical.size();
    std::vector<T> matrix(2 * rule.weights.size());
    for (std::size_t i = 0; i < rule.weights.size(); ++i) {
      const std::size_t to = (i / (size * nodes) * nodes + i % nodes) * 2 * size + i / nodes % size;
      matrix[to] = static_cast<T>(rule.weights[i].real());
      matrix[to + size] = static_cast<T>(rule.weights[i].imag());
    }
    kept->group = {
        .band = 0,
        .nodes = static_cast<int>(nodes),
        .count = static_cast<int>(setting.frequencies.size()),
        .linear_dispersion = setting.linear_dispersion,
        .frequencies = {},
        .widest = setting.widest,
        .vertical = builder.tiles<T>(
            nodes, 1, [&](std::size_t, std::size_t node) { return rule.vertical[node]; }),
        .weights = matrix.empty() ? nullptr : builder.store.keep(matrix)};
    std::ranges::copy(setting.frequencies, kept->group.frequencies);
    return kept;
  }

  static void admit(const SeabedBatch& /*batch*/) {}
  [[nodiscard]] std::size_t data() const { return std::size_t{1} * bands * receivers; }

  // The first `fluids` media go to the fluid kernels, and the rest to the elastic ones.
  GEOACOUSTIC_INLINE void describe(const Chunk& chunk, Block& block, Shared& shared,
                                   const Group& group, const kernel::Pass& pass, int fluids) const {
    const Medium* seabed = chunk.seabed(block.index());
    block.spread(chunk.count(block.index()), [&](int i) {
      if (i < fluids) {
        shared.fluids[i] =
            kernel::band_layer<T>(seabed[i], water, pass.centre, pass.spacing, group.widest);
      } else {
        shared.layers[i - fluids] = kernel::elastic_layer<T>(seabed[i], water, pass.centre);
      }
    });
  }

  // `fill` gives `count` rows of values at a node, and their integrals go to `sums`. Row i takes
  // the weights of frequency `first + i * step`.
  template <class Fill>
  GEOACOUSTIC_INLINE void integrate(Block& block, const Group& group, int count, int first,
                                    int step, T* values, T* sums, Fill fill) const {
    const std::ptrdiff_t size = receivers;
    block.spread(2 * count * receivers, [&](int i) { sums[i] = 0; });
    for (std::ptrdiff_t start = 0; start < group.nodes; start += kThreads) {
      const int nodes =
          static_cast<int>(group.nodes - start < kThreads ? group.nodes - start : kThreads);
      const kernel::GroupView<T> tile{nodes,  receivers, kThreads, size, group.vertical + 2 * start,
                                      nullptr};
      block.spread(nodes, [&](int node) { fill(tile, node); });
      if (group.weights == nullptr) {
        block.spread(2 * count * nodes, [&](int i) {
          sums[i / nodes * size + start + i % nodes] = values[i / nodes * kThreads + i % nodes];
        });
        continue;
      }
      block.spread(count * receivers, [&](int i) {
        const std::ptrdiff_t row = i / receivers;
        kernel::GroupView<T> own = tile;
        own.weights = group.weights + ((first + row * step) * group.nodes + start) * 2 * size;
        kernel::sum_nodes<T, 1, 1, true>(
            own, i % receivers, {values + row * 2 * kThreads, 0, sums + row * 2 * size, size});
      });
    }
  }

  // Adds |R|^2 at each of a group's frequencies to each receiver's power.
  GEOACOUSTIC_INLINE void add_power(const Chunk& chunk, Block& block, Shared& shared,
                                    const Group& group) const {
    const int media = chunk.count(block.index());
    const auto order = kernel::Arrangement::of(chunk.seabed(block.index()), media);
    const int together = order.together(media, group.count, group.linear_dispersion);
    const int fluids = order.slips ? 0 : order.fluids;
    T* sums = field.in(chunk, block);
    for (int first = 0; first < group.count; first += together) {
      const int count = group.count - first < together ? group.count - first : together;
      const kernel::Pass pass(group.frequencies + first, count);
      describe(chunk, block, shared, group, pass, fluids);
      const kernel::Stack<T> stack{shared.fluids,  fluids,         shared.layers,
                                   media - fluids, pass.band<T>(), order.dispersive};
      integrate(block, group, count, first, 1, shared.at_nodes, sums,
                [&](const kernel::GroupView<T>& tile, int node) {
                  if (order.slips) {
                    kernel::elastic_plane_wave<T>(tile, shared.layers, media, node,
                                                  shared.at_nodes);
                  } else if (fluids < media) {
                    kernel::plane_wave<T, false, true>(tile, stack, node, shared.at_nodes);
                  } else if (order.dispersive) {
                    kernel::plane_wave<T, true, false>(tile, stack, node, shared.at_nodes);
                  } else {
                    kernel::plane_wave<T, false, false>(tile, stack, node, shared.at_nodes);
                  }
                });
      block.spread(receivers, [&](int i) {
        for (std::ptrdiff_t row = 0; row < 2 * std::ptrdiff_t{count}; ++row) {
          power.in(chunk, block)[i] += sums[row * receivers + i] * sums[row * receivers + i];
        }
      });
    }
  }

  // Calls after(the band's middle group, its misfit) with each band's |R| in `power`.
  template <class After>
  GEOACOUSTIC_INLINE double sum_bands(const Chunk& chunk, Block& block, Shared& shared,
                                      After after) const {
    double* powers = power.in(chunk, block);
    double total = constant;
    for (int first = 0, end = 0; first < group_count; first = end) {
      const int band = groups[first].band;
      int frequencies = 0;
      block.spread(receivers, [&](int i) { powers[i] = 0; });
      for (; end < group_count && groups[end].band == band; ++end) {
        add_power(chunk, block, shared, groups[end]);
        frequencies += groups[end].count;
      }
      const std::ptrdiff_t row = std::ptrdiff_t{band} * receivers;
      const double misfit = block.sum(shared.tree, receivers, [&](int i) {
        powers[i] = std::sqrt(powers[i] / frequencies);
        const double residual = (observed[row + i] - powers[i]) * weights[row + i];
        return residual * residual;
      });
      total += kernel::gaussian_term(misfit, counts[band], unknown_scale);
      after(groups[first + (end - first) / 2], misfit);
    }
    return total;
  }

  GEOACOUSTIC_INLINE double evaluate(const Chunk& chunk, Block& block, Shared& shared) const {
    return sum_bands(chunk, block, shared, [](const Group& /*group*/, double /*misfit*/) {});
  }

  // R and its response to each variation, at the group's middle frequency, go to `heard`.
  GEOACOUSTIC_INLINE void differentiate(const Chunk& chunk, Block& block, Shared& shared,
                                        const Group& group) const {
    const Chunk::Fit& fit = chunk.fits[block.index()];
    const Medium* seabed = chunk.seabed(block.index());
    const int media = chunk.count(block.index());
    const bool shear = kernel::Arrangement::of(seabed, media).fluids < media;
    const kernel::Pass pass(group.frequencies + group.count / 2, 1);
    describe(chunk, block, shared, group, pass, shear ? 0 : media);
    block.spread(fit.count, [&](int i) {
      const Variation& variation = chunk.variations[fit.first_variation + i];
      const Medium& before = seabed[variation.index];
      shared.changes[i] =
          kernel::change_between<T>(before, kernel::slowness_law(before, pass.centre).squared,
                                    variation.medium, water, pass.centre, fit.size);
      shared.changes[i].medium = static_cast<int>(variation.index);
      shared.changes[i].row = i;
    });
    const kernel::Changes<T> changes{shared.changes, fit.count};
    T* values = responses.in(chunk, block);
    integrate(block, group, fit.count + 1, group.count / 2, 0, values, heard.in(chunk, block),
              [&](const kernel::GroupView<T>& tile, int node) {
                if (shear) {
                  kernel::elastic_derivatives<T, kMaxMedia>(tile, shared.layers, media, changes,
                                                            node, values);
                } else {
                  kernel::plane_wave_derivatives<T, kMaxMedia>(tile, shared.fluids, media, changes,
                                                               node, values);
                }
              });
  }

  GEOACOUSTIC_INLINE double linearise(const Chunk& chunk, Block& block, Shared& shared) const {
    const int count = chunk.fits[block.index()].count;
    float* curvature = chunk.curvatures + chunk.fits[block.index()].first_value;
    block.spread(count * (count + 3) / 2, [&](int i) { curvature[i] = 0; });
    return sum_bands(chunk, block, shared, [&](const Group& group, double misfit) {
      differentiate(chunk, block, shared, group);
      const std::ptrdiff_t size = receivers;
      const T* here = heard.in(chunk, block);
      T* jacobian = rows.in(chunk, block);
      const double factor = unknown_scale ? std::sqrt(counts[group.band] / (misfit + 1e-30)) : 1;
      block.spread((count + 1) * receivers, [&](int at) {
        const std::ptrdiff_t i = at % receivers;
        const double weight = weights[group.band * size + i] * factor;
        const double predicted = power.in(chunk, block)[i];
        if (at / receivers == count) {
          jacobian[at] = static_cast<T>((observed[group.band * size + i] - predicted) * weight);
          return;
        }
        const T* response = here + (at / receivers + 1) * size * 2;
        jacobian[at] = static_cast<T>(weight / std::fmax(predicted, 1e-6)) *
                       (here[i] * response[i] + here[size + i] * response[size + i]);
      });
      block.spread((count + 1) * count, [&](int at) {
        const int i = at / count;
        const int j = at % count;
        if (j > i) return;
        T sum = 0;
        for (int k = 0; k < receivers; ++k) sum += jacobian[i * size + k] * jacobian[j * size + k];
        curvature[i * (i + 1) / 2 + j] += static_cast<float>(sum);
      });
    });
  }
};

}  // namespace geoacoustic::device::GEOACOUSTIC_BACKEND
