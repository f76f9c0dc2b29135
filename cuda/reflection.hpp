// The reflection likelihood on a device: a block for each seabed, and a thread for each node.
#pragma once

#include "likelihood/terms.hpp"
#include "pipeline.hpp"
#include "reflection/group.hpp"
#include "reflection/layers.hpp"

namespace geoacoustic::device::GEOACOUSTIC_BACKEND {

template <class T>
struct ReflectionKernel {
  static constexpr int kGroup = kernel::kMaxGroup;

  struct Group {
    int band, nodes, count;
    bool linear_dispersion;
    double frequencies[kGroup], widest;
    const T* vertical;  // in tiles
    const T* weights;   // by frequency, node and receiver; null for plane waves
  };

  struct Shared {
    kernel::BandLayer<T> fluids[kMaxMedia];
    kernel::ElasticLayer<T> layers[kMaxMedia];
    T at_nodes[2 * kGroup * kThreads];
    double tree[kThreads];
  };

  Water water;
  const Group* groups;
  int group_count, bands, receivers;
  const double *observed, *weights, *counts;
  double constant;
  bool unknown_scale;
  Scratch<T> partial, field;
  Scratch<double> power;

  static ReflectionKernel build(const ReflectionLikelihood& likelihood, Builder& builder) {
    const ReflectionPlan& plan = likelihood.plan();
    const GaussianNoise& noise = likelihood.noise();
    const std::size_t size = plan.receivers();
    std::vector<Group> listed;
    for (std::size_t band = 0; band < plan.bands(); ++band) {
      if (noise.empty(band)) continue;
      for (const auto& group : plan.groups(band))
        listed.push_back(pack(*group, band, size, builder));
    }
    return {.water = plan.water(),
            .groups = builder.store.keep(listed),
            .group_count = static_cast<int>(listed.size()),
            .bands = static_cast<int>(plan.bands()),
            .receivers = static_cast<int>(size),
            .observed = builder.store.keep(noise.observed()),
            .weights = builder.store.keep(noise.weights()),
            .counts = builder.store.keep(noise.counts()),
            .constant = noise.constant(),
            .unknown_scale = !noise.monotone(),
            .partial = builder.scratch<T>(2 * size * kGroup),
            .field = builder.scratch<T>(2 * size * kGroup),
            .power = builder.scratch<double>(size)};
  }

  static Group pack(const FrequencyGroup& source, std::size_t band, std::size_t size,
                    Builder& builder) {
    const Rule rule = source.rule();
    const auto& setting = source.setting();
    const std::size_t nodes = rule.vertical.size();
    std::vector<T> matrix(2 * rule.weights.size());
    for (std::size_t i = 0; i < rule.weights.size(); ++i) {
      const std::size_t to = (i / (size * nodes) * nodes + i % nodes) * 2 * size + i / nodes % size;
      matrix[to] = static_cast<T>(rule.weights[i].real());
      matrix[to + size] = static_cast<T>(rule.weights[i].imag());
    }
    Group group{.band = static_cast<int>(band),
                .nodes = static_cast<int>(nodes),
                .count = static_cast<int>(setting.frequencies.size()),
                .linear_dispersion = setting.linear_dispersion,
                .frequencies = {},
                .widest = setting.widest,
                .vertical = builder.tiles<T>(
                    nodes, 1, [&](std::size_t, std::size_t node) { return rule.vertical[node]; }),
                .weights = matrix.empty() ? nullptr : builder.store.keep(matrix)};
    std::ranges::copy(setting.frequencies, group.frequencies);
    return group;
  }

  static void admit(const SeabedBatch& /*batch*/) {}
  [[nodiscard]] std::size_t data() const { return std::size_t{1} * bands * receivers; }

  // Adds |R|^2 at `count` of a group's frequencies, from `first` on, to each receiver's power.
  GEOACOUSTIC_INLINE void add_power(const Chunk& chunk, Block& block, Shared& shared,
                                    const Group& group, int first, int count, bool shear,
                                    bool dispersive) const {
    const Medium* seabed = chunk.seabed(block.index());
    const int media = chunk.count(block.index());
    const double centre = (group.frequencies[first] + group.frequencies[first + count - 1]) / 2;
    const double spacing = count > 1 ? (group.frequencies[1] - group.frequencies[0]) / centre : 0;
    block.spread(media, [&](int i) {
      if (shear) {
        shared.layers[i] = kernel::elastic_layer<T>(seabed[i], water, centre);
      } else {
        shared.fluids[i] = kernel::band_layer<T>(seabed[i], water, centre, spacing, group.widest);
      }
    });
    const kernel::Stack<T> stack{shared.fluids, media, count, static_cast<T>(spacing), dispersive};
    T* sums = field.in(chunk, block);
    T* added = partial.in(chunk, block);
    const std::ptrdiff_t size = receivers;
    for (std::ptrdiff_t start = 0; start < group.nodes; start += kThreads) {
      const int nodes =
          static_cast<int>(group.nodes - start < kThreads ? group.nodes - start : kThreads);
      const kernel::GroupView<T> tile{nodes,  receivers, kThreads, size, group.vertical + 2 * start,
                                      nullptr};
      block.spread(nodes, [&](int node) {
        if (shear) {
          kernel::elastic_plane_wave<T>(tile, shared.layers, media, node, shared.at_nodes);
        } else if (count == 1) {
          kernel::plane_wave<T, 1, false>(tile, stack, node, shared.at_nodes);
        } else if (dispersive) {
          kernel::plane_wave<T, kGroup, true>(tile, stack, node, shared.at_nodes);
        } else {
          kernel::plane_wave<T, kGroup, false>(tile, stack, node, shared.at_nodes);
        }
      });
      if (group.weights == nullptr) {
        block.spread(2 * count * nodes, [&](int i) {
          sums[i / nodes * size + start + i % nodes] =
              shared.at_nodes[i / nodes * kThreads + i % nodes];
        });
        continue;
      }
      block.spread(count * receivers, [&](int i) {
        const int f = i / receivers;
        kernel::GroupView<T> own = tile;
        own.weights = group.weights + (std::ptrdiff_t{first + f} * group.nodes + start) * 2 * size;
        kernel::sum_nodes<T, 1>(own, 0, f, i % receivers, shared.at_nodes, added);
        for (int part = 0; part < 2; ++part) {
          const std::ptrdiff_t at = (2 * f + part) * size + i % receivers;
          sums[at] = added[at] + (start > 0 ? sums[at] : 0);
        }
      });
    }
    block.spread(receivers, [&](int i) {
      for (int row = 0; row < 2 * count; ++row) {
        power.in(chunk, block)[i] += sums[row * size + i] * sums[row * size + i];
      }
    });
  }

  GEOACOUSTIC_INLINE double evaluate(const Chunk& chunk, Block& block, Shared& shared) const {
    bool shear = false;
    bool dispersive = false;
    for (int i = 0; i < chunk.count(block.index()); ++i) {
      shear |= chunk.seabed(block.index())[i].elastic();
      dispersive |= chunk.seabed(block.index())[i].dispersive();
    }
    double* powers = power.in(chunk, block);
    double total = constant;
    for (int g = 0, heard = 0; g < group_count; ++g) {
      const Group& group = groups[g];
      if (heard == 0) block.spread(receivers, [&](int i) { powers[i] = 0; });
      const bool together =
          group.count == kGroup && !shear && (!dispersive || group.linear_dispersion);
      for (int f = 0; f < group.count; f += together ? kGroup : 1) {
        add_power(chunk, block, shared, group, f, together ? kGroup : 1, shear, dispersive);
      }
      heard += group.count;
      if (g + 1 < group_count && groups[g + 1].band == group.band) continue;
      const std::ptrdiff_t row = std::ptrdiff_t{group.band} * receivers;
      const double misfit = block.sum(shared.tree, receivers, [&](int i) {
        const double residual =
            (observed[row + i] - std::sqrt(powers[i] / heard)) * weights[row + i];
        return residual * residual;
      });
      total += kernel::gaussian_term(misfit, counts[group.band], unknown_scale);
      heard = 0;
    }
    return total;
  }
};

}  // namespace geoacoustic::device::GEOACOUSTIC_BACKEND
