// One seabed, described for the kernels at a group's frequencies. It then gives the plane-wave
// coefficient, or its derivatives, at any nodes.
#pragma once

#include <algorithm>
#include <type_traits>
#include <vector>

#include "geoacoustic/sediment.hpp"
#include "reflection/group.hpp"
#include "reflection/kernels.hpp"
#include "reflection/layers.hpp"
#include "sediment/gradient.hpp"

namespace geoacoustic {

template <class T>
class Reflector {
 public:
  using Setting = FrequencyGroup::Setting;
  // Of the tolerance, for a gradient's steps. Their estimate has least margin at the small
  // tolerances that need double.
  static constexpr double kStepShare = std::is_same_v<T, float> ? 1.0 / 4 : 1.0 / 16;

  // For a row of values at each frequency.
  void describe(const Setting& setting, Seabed seabed) {
    const std::vector<double>& frequencies = setting.frequencies;
    const auto all = static_cast<int>(frequencies.size());
    seabed = without_gradients(seabed, frequencies.back(), setting.tolerance * kStepShare, steps_);
    const auto media = static_cast<int>(seabed.size());
    const auto arrangement = kernel::Arrangement::of(seabed.data(), media);
    const int together = arrangement.together(media, all, setting.linear_dispersion);
    slips_ = arrangement.slips;
    const int fluids = slips_ ? 0 : arrangement.fluids;
    make_room(seabed.size() * (together == all ? 1 : all));
    stacks_.clear();
    for (int f = 0; f < all; f += together) {
      add_stack(setting, seabed, fluids, {&frequencies[f], std::min(together, all - f)},
                arrangement.dispersive);
    }
  }

  void reflect(const kernel::GroupView<T>& nodes, T* at_nodes) const {
    for (const kernel::Stack<T>& stack : stacks_) {
      if (slips_) {
        kernels_->reflect_elastic(nodes, stack.solids, stack.solid_count, at_nodes);
      } else {
        kernels_->reflect(nodes, stack, at_nodes);
      }
      at_nodes += nodes.node_stride * 2 * stack.band.frequencies;
    }
  }

  // For a row of values at one frequency, and then a row for each variation.
  void describe(const Setting& setting, Seabed seabed, double frequency,
                const Derivatives& wanted) {
    seabed = list_changes(setting.water, seabed, frequency, wanted);
    make_room(seabed.size());
    stacks_.clear();
    slips_ = has_shear(seabed);
    add_stack(setting, seabed, slips_ ? 0 : static_cast<int>(seabed.size()), {&frequency, 1},
              false);
  }

  void differentiate(const kernel::GroupView<T>& nodes, T* at_nodes) const {
    const kernel::Stack<T>& stack = stacks_.front();
    const kernel::Changes<T> changes{changes_.data(), static_cast<int>(changes_.size())};
    if (slips_) {
      kernels_->differentiate_elastic(nodes, stack.solids, stack.solid_count, changes, at_nodes);
    } else {
      kernels_->differentiate(nodes, stack.fluids, stack.fluid_count, changes, at_nodes);
    }
  }

 private:
  // Of a gradient's steps: proposals need no better.
  static constexpr double kDerivativeTolerance = 5e-3;

  void make_room(std::size_t layers) {
    if (fluids_.size() >= layers) return;
    fluids_.resize(layers);
    solids_.resize(layers);
  }

  void add_stack(const Setting& setting, Seabed seabed, int fluids, const kernel::Pass& pass,
                 bool dispersive) {
    const Water water = setting.water;  // a copy, which no store to the layers can change
    const double widest = setting.widest;
    const auto media = static_cast<int>(seabed.size());
    kernel::BandLayer<T>* const fluid = &fluids_[stacks_.size() * media];
    kernel::ElasticLayer<T>* const solid = &solids_[stacks_.size() * media];
    for (int i = 0; i < fluids; ++i) {
      fluid[i] = kernel::band_layer<T>(seabed[i], water, pass.centre, pass.spacing, widest);
    }
    for (int i = fluids; i < media; ++i) {
      solid[i - fluids] = kernel::elastic_layer<T>(seabed[i], water, pass.centre);
    }
    stacks_.push_back({fluid, fluids, solid, media - fluids, pass.band<T>(), dispersive});
  }

  // What each variation does to each homogeneous layer that stands for its medium. Returns those
  // layers, which are the seabed's own or else live in `steps_`.
  Seabed list_changes(const Water& water, Seabed seabed, double frequency,
                      const Derivatives& wanted) {
    const auto graded = std::ranges::count_if(seabed.first(seabed.size() - 1), &Medium::graded);
    const int spare = kernel::kMaxDifferentiatedMedia - static_cast<int>(seabed.size());
    changes_.clear();
    steps_.clear();
    for (std::size_t i = 0, row = 0; i < seabed.size(); ++i) {
      const std::size_t first = row;
      while (row < wanted.variations.size() && wanted.variations[row].index == i) ++row;
      const auto own = wanted.variations.subspan(first, row - first);
      const std::size_t top = graded > 0 ? steps_.size() : i;
      const bool stepped = graded > 0 && i + 1 < seabed.size() && seabed[i].graded();
      const int count = stepped
                            ? std::min(gradient_steps(seabed[i], frequency, kDerivativeTolerance),
                                       steps_within(spare / static_cast<int>(graded)))
                            : 0;
      if (stepped) {
        append_steps(seabed[i], count, steps_);
        varied_.clear();
        for (const Variation& variation : own) append_steps(variation.medium, count, varied_);
      } else if (graded > 0) {
        steps_.push_back(seabed[i]);
      }
      for (int step = 0; step <= count && !own.empty(); ++step) {
        const Medium& before = graded > 0 ? steps_[top + step] : seabed[i];
        const auto squared = kernel::slowness_law(before, frequency).squared;
        for (std::size_t k = 0; k < own.size(); ++k) {
          const Medium& after = stepped ? varied_[k * (count + 1) + step] : own[k].medium;
          auto& change = changes_.emplace_back(
              kernel::change_between<T>(before, squared, after, water, frequency, wanted.size));
          change.medium = static_cast<int>(top) + step;
          change.row = static_cast<int>(first + k);
          change.first = step == 0;
        }
      }
    }
    return graded > 0 ? Seabed(steps_) : seabed;
  }

  const TypedReflectionKernels<T>* kernels_ = &reflection_kernels().in<T>();
  std::vector<Medium> steps_, varied_;
  std::vector<kernel::BandLayer<T>> fluids_;
  std::vector<kernel::ElasticLayer<T>> solids_;
  std::vector<kernel::Stack<T>> stacks_;
  std::vector<kernel::Change<T>> changes_;
  bool slips_ = false;  // whether it needs the kernels for any mix of layers
};

}  // namespace geoacoustic
