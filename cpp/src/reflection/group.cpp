#include "reflection/group.hpp"

#include <algorithm>
#include <cmath>
#include <type_traits>
#include <utility>

#include "geoacoustic/sediment.hpp"
#include "numerics/aligned.hpp"
#include "numerics/require.hpp"
#include "reflection/kernels.hpp"
#include "reflection/layers.hpp"
#include "sediment/gradient.hpp"

namespace geoacoustic {
namespace {

constexpr double kDerivativeTolerance = 5e-3;  // of a gradient's steps: proposals need no better

template <class T>
class PackedGroup final : public FrequencyGroup {
 public:
  PackedGroup(const Water& water, const std::vector<double>& frequencies, const Rule& rule,
              double tolerance)
      : setting_{.water = water,
                 .frequencies = frequencies,
                 .tolerance = tolerance,
                 .linear_dispersion = false,
                 .widest = 0},
        quadrature_(rule.quadrature),
        nodes_(rule.vertical.size()),
        receivers_(rule.weights.empty() ? nodes_
                                        : rule.weights.size() / (nodes_ * frequencies.size())),
        node_stride_(padded<T>(nodes_)),
        receiver_stride_(padded<T>(receivers_)),
        vertical_(2 * node_stride_) {
    // Causality ties dispersion to loss, so the second-order error is bounded at any depth.
    const double reach =
        (frequencies.back() - frequencies.front()) / (frequencies.back() + frequencies.front());
    setting_.linear_dispersion = reach * reach <= 2 * tolerance;
    for (std::size_t node = 0; node < node_stride_; ++node) {
      const Complex value = rule.vertical[std::min(node, nodes_ - 1)];
      setting_.widest = std::max(setting_.widest, std::norm(value));
      vertical_[node] = static_cast<T>(value.real());
      vertical_[node_stride_ + node] = static_cast<T>(value.imag());
    }
    if (!rule.weights.empty()) pack_weights(rule);
  }

  void add_power(std::span<const Seabed> seabeds, double shift,
                 std::span<double> power) const override {
    const T* sums = run(seabeds, shift).power;
    for (std::size_t first = 0; first < power.size();
         first += receivers_, sums += receiver_stride_) {
      for (std::size_t i = 0; i < receivers_; ++i) power[first + i] += sums[i];
    }
  }

  void differentiate(Seabed seabed, double shift, std::span<const double> factors,
                     const Derivatives& wanted) const override {
    thread_local AlignedVector<T> scratch;
    thread_local std::vector<kernel::BandLayer<T>> fluids;
    thread_local std::vector<kernel::Change<T>> changes;
    thread_local std::vector<Medium> steps;
    const std::size_t middle = setting_.frequencies.size() / 2;
    const double frequency = setting_.frequencies[middle];
    seabed = list_changes(seabed, frequency, wanted, steps, changes);
    fluids.resize(seabed.size());
    describe(seabed, frequency, 0, fluids.data());
    const std::size_t count = wanted.variations.size() + 1;
    const std::size_t needed = 2 * count * (node_stride_ + receiver_stride_) + receiver_stride_;
    if (scratch.size() < needed) scratch.resize(needed);
    T* scale = scratch.data();
    std::fill(std::ranges::copy(factors, scale).out, scale + receiver_stride_, 0);
    T* at_nodes = scale + receiver_stride_;
    kernels_->differentiate(view_from(middle, vertical_at(shift)),
                            {.fluids = fluids.data(),
                             .count = static_cast<int>(seabed.size()),
                             .frequencies = 1,
                             .spacing = 0,
                             .dispersive = false},
                            {.each = changes.data(),
                             .count = static_cast<int>(changes.size()),
                             .rows = static_cast<int>(count - 1)},
                            at_nodes, at_nodes + 2 * count * node_stride_, scale, wanted.rows,
                            static_cast<std::ptrdiff_t>(wanted.stride));
  }

  [[nodiscard]] std::vector<Complex> coefficients(Seabed seabed) const override {
    const T* field = run({&seabed, 1}, 0).field;
    std::vector<Complex> values;
    values.reserve(setting_.frequencies.size() * receivers_);
    for (std::size_t f = 0; f < setting_.frequencies.size(); ++f, field += 2 * receiver_stride_) {
      for (std::size_t i = 0; i < receivers_; ++i) {
        values.emplace_back(field[i], field[receiver_stride_ + i]);
      }
    }
    return values;
  }

  [[nodiscard]] ReflectionPlan::Cost cost() const override {
    return {
        .nodes = nodes_, .quadrature = quadrature_, .single_precision = std::is_same_v<T, float>};
  }

  [[nodiscard]] const Setting& setting() const override { return setting_; }

  [[nodiscard]] Rule rule() const override {
    Rule unpacked{.quadrature = quadrature_, .vertical = {}, .weights = {}};
    for (std::size_t node = 0; node < nodes_; ++node) {
      unpacked.vertical.emplace_back(vertical_[node], vertical_[node_stride_ + node]);
    }
    for (std::size_t f = 0; !weights_.empty() && f < setting_.frequencies.size(); ++f) {
      for (std::size_t receiver = 0; receiver < receivers_; ++receiver) {
        for (std::size_t node = 0; node < nodes_; ++node) {
          const T* from = &weights_[(f * nodes_ + node) * 2 * receiver_stride_ + receiver];
          unpacked.weights.emplace_back(from[0], from[receiver_stride_]);
        }
      }
    }
    return unpacked;
  }

 private:
  struct Output {
    const T* field;
    const T* power;
  };

  void pack_weights(const Rule& rule) {
    weights_.resize(setting_.frequencies.size() * nodes_ * 2 * receiver_stride_);
    auto weight = rule.weights.begin();
    for (std::size_t f = 0; f < setting_.frequencies.size(); ++f) {
      for (std::size_t receiver = 0; receiver < receivers_; ++receiver) {
        for (std::size_t node = 0; node < nodes_; ++node, ++weight) {
          if (std::norm(*weight) < 1e-36) continue;  // it would only breed slow subnormals
          T* to = &weights_[(f * nodes_ + node) * 2 * receiver_stride_ + receiver];
          to[0] = static_cast<T>(weight->real());
          to[receiver_stride_] = static_cast<T>(weight->imag());
        }
      }
    }
  }

  [[nodiscard]] kernel::GroupView<T> view_from(std::size_t f, const T* vertical) const {
    return {.nodes = static_cast<int>(nodes_),
            .receivers = static_cast<int>(receivers_),
            .node_stride = static_cast<std::ptrdiff_t>(node_stride_),
            .receiver_stride = static_cast<std::ptrdiff_t>(receiver_stride_),
            .vertical = vertical,
            .weights = weights_.empty() ? nullptr : &weights_[f * nodes_ * 2 * receiver_stride_]};
  }

  // The nodes of plane waves whose grazing angles are steeper by `shift` radians.
  [[nodiscard]] const T* vertical_at(double shift) const {
    if (shift == 0) return vertical_.data();
    require(weights_.empty(), "only plane waves can be shifted without new weights");
    thread_local AlignedVector<T> shifted;
    shifted.assign(vertical_.size(), 0);
    const double cosine = std::cos(shift);
    const double sine = std::sin(shift);
    for (std::size_t node = 0; node < node_stride_; ++node) {
      const double before = vertical_[node];
      shifted[node] = static_cast<T>(before * cosine + std::sqrt(1 - before * before) * sine);
    }
    return shifted.data();
  }

  // What each variation does to each homogeneous layer that stands for its medium. Returns those
  // layers, which are the seabed's own or else live in `steps`.
  Seabed list_changes(Seabed seabed, double frequency, const Derivatives& wanted,
                      std::vector<Medium>& steps, std::vector<kernel::Change<T>>& changes) const {
    thread_local std::vector<Medium> varied;
    const double per_size = 1 / wanted.size;
    const double turns_per_metre = 2 * frequency / setting_.water.speed * per_size;
    const double per_square = setting_.water.speed * setting_.water.speed * per_size;
    const auto graded = std::ranges::count_if(seabed.first(seabed.size() - 1), &Medium::graded);
    const int spare = kernel::kMaxDifferentiatedMedia - static_cast<int>(seabed.size());
    changes.clear();
    steps.clear();
    for (std::size_t i = 0, row = 0; i < seabed.size(); ++i) {
      const std::size_t first = row;
      while (row < wanted.variations.size() && wanted.variations[row].index == i) ++row;
      const auto own = wanted.variations.subspan(first, row - first);
      const std::size_t top = graded > 0 ? steps.size() : i;
      const bool stepped = graded > 0 && i + 1 < seabed.size() && seabed[i].graded();
      const int count = stepped
                            ? std::min(gradient_steps(seabed[i], frequency, kDerivativeTolerance),
                                       steps_within(spare / static_cast<int>(graded)))
                            : 0;
      if (stepped) {
        append_steps(seabed[i], count, steps);
        varied.clear();
        for (const Variation& variation : own) append_steps(variation.medium, count, varied);
      } else if (graded > 0) {
        steps.push_back(seabed[i]);
      }
      for (int step = 0; step <= count && !own.empty(); ++step) {
        const Medium& before = graded > 0 ? steps[top + step] : seabed[i];
        const Complex squared = slowness(before, frequency).squared;
        const double per_density = per_size / before.density;
        for (std::size_t k = 0; k < own.size(); ++k) {
          const Medium& after = stepped ? varied[k * (count + 1) + step] : own[k].medium;
          const Complex excess = (slowness(after, frequency).squared - squared) * per_square;
          changes.push_back(
              {.medium = static_cast<int>(top) + step,
               .row = static_cast<int>(first + k),
               .first = step == 0,
               .excess_re = static_cast<T>(excess.real()),
               .excess_im = static_cast<T>(excess.imag()),
               .log_lightness = static_cast<T>((before.density - after.density) * per_density),
               .turns = static_cast<T>((after.thickness - before.thickness) * turns_per_metre)});
        }
      }
    }
    return graded > 0 ? Seabed(steps) : seabed;
  }

  void describe(Seabed seabed, double frequency, double spacing,
                kernel::BandLayer<T>* fluids) const {
    const Water water = setting_.water;  // a copy, which no store to the fluids can change
    for (const Medium& medium : seabed) {
      *fluids++ = kernel::band_layer<T>(medium, water, frequency, spacing, setting_.widest);
    }
  }

  // The plane-wave coefficient, by frequency and node.
  void reflect(Seabed seabed, const T* vertical, T* at_nodes) const {
    thread_local std::vector<kernel::BandLayer<T>> fluids;
    thread_local std::vector<kernel::ElasticLayer<T>> layers;
    thread_local std::vector<Medium> sublayers;
    const std::vector<double>& frequencies = setting_.frequencies;
    seabed = without_gradients(seabed, frequencies.back(), setting_.tolerance / 4, sublayers);
    const auto media = static_cast<int>(seabed.size());
    if (has_shear(seabed)) {
      for (std::size_t f = 0; f < frequencies.size(); ++f) {
        layers.clear();
        for (const Medium& medium : seabed) {
          layers.push_back(kernel::elastic_layer<T>(medium, setting_.water, frequencies[f]));
        }
        kernels_->reflect_elastic(view_from(f, vertical), layers.data(), media,
                                  at_nodes + 2 * f * node_stride_);
      }
      return;
    }
    if (fluids.size() < seabed.size()) fluids.resize(seabed.size());
    const bool dispersive =
        std::ranges::any_of(seabed, [](const Medium& medium) { return medium.dispersive(); });
    const std::size_t together = dispersive && !setting_.linear_dispersion ? 1 : frequencies.size();
    for (std::size_t f = 0; f < frequencies.size(); f += together) {
      const double centre = (frequencies[f] + frequencies[f + together - 1]) / 2;
      const double spacing = together > 1 ? (frequencies[1] - frequencies[0]) / centre : 0;
      describe(seabed, centre, spacing, fluids.data());
      kernels_->reflect(view_from(f, vertical),
                        {.fluids = fluids.data(),
                         .count = media,
                         .frequencies = static_cast<int>(together),
                         .spacing = static_cast<T>(spacing),
                         .dispersive = dispersive},
                        at_nodes + 2 * f * node_stride_);
    }
  }

  // The output lives in this thread's scratch space, until its next call.
  [[nodiscard]] Output run(std::span<const Seabed> seabeds, double shift) const {
    const T* vertical = vertical_at(shift);
    thread_local AlignedVector<T> scratch;
    const std::size_t rows = 2 * setting_.frequencies.size();
    const std::size_t needed =
        (rows * node_stride_ + receiver_stride_) * seabeds.size() + (rows + 2) * receiver_stride_;
    if (scratch.size() < needed) scratch.resize(needed);
    T* at_nodes = scratch.data();
    T* at_receivers = at_nodes + rows * node_stride_ * seabeds.size();
    T* power = at_receivers + (rows + 2) * receiver_stride_;
    std::fill_n(power, receiver_stride_ * seabeds.size(), T(0));
    for (std::size_t i = 0; i < seabeds.size(); ++i)
      reflect(seabeds[i], vertical, at_nodes + i * rows * node_stride_);
    kernels_->add_powers(view_from(0, vertical), static_cast<int>(rows / 2),
                         static_cast<int>(seabeds.size()), at_nodes, at_receivers, power);
    return {.field = weights_.empty() ? at_nodes : at_receivers, .power = power};
  }

  Setting setting_;
  Quadrature quadrature_;
  std::size_t nodes_, receivers_, node_stride_, receiver_stride_;
  AlignedVector<T> vertical_;
  AlignedVector<T> weights_;
  const TypedReflectionKernels<T>* kernels_ = &reflection_kernels().in<T>();
};

}  // namespace

std::shared_ptr<const FrequencyGroup> FrequencyGroup::pack(const Water& water,
                                                           const std::vector<double>& frequencies,
                                                           const Rule& rule, bool single_precision,
                                                           double tolerance) {
  if (single_precision) {
    return std::make_shared<PackedGroup<float>>(water, frequencies, rule, tolerance);
  }
  return std::make_shared<PackedGroup<double>>(water, frequencies, rule, tolerance);
}

}  // namespace geoacoustic
