#include "reflection/group.hpp"

#include <algorithm>
#include <type_traits>
#include <utility>

#include "geoacoustic/sediment.hpp"
#include "simd/aligned.hpp"
#include "simd/dispatch.hpp"

namespace geoacoustic {
namespace {

template <class T>
class PackedGroup final : public FrequencyGroup {
 public:
  PackedGroup(const Water& water, const std::vector<double>& frequencies, const Rule& rule,
              double tolerance)
      : water_(water),
        frequencies_(frequencies),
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
    linear_dispersion_ = reach * reach <= 2 * tolerance;
    for (std::size_t node = 0; node < node_stride_; ++node) {
      const Complex value = rule.vertical[std::min(node, nodes_ - 1)];
      widest_ = std::max(widest_, std::norm(value));
      vertical_[node] = static_cast<T>(value.real());
      vertical_[node_stride_ + node] = static_cast<T>(value.imag());
    }
    if (!rule.weights.empty()) pack_weights(rule);
  }

  void add_power(Seabed seabed, std::span<double> power) const override {
    const T* sums = run(seabed).power;
    for (std::size_t i = 0; i < power.size(); ++i) power[i] += sums[i];
  }

  void differentiate(Seabed seabed, std::span<const double> factors,
                     const Derivatives& wanted) const override {
    thread_local AlignedVector<T> scratch;
    thread_local std::vector<kernel::Stratum<T>> strata;
    thread_local std::vector<kernel::Change<T>> changes;
    const std::size_t middle = frequencies_.size() / 2;
    const double frequency = frequencies_[middle];
    strata.resize(seabed.size());
    describe(seabed, frequency, 0, strata.data());
    changes.resize(wanted.variations.size());
    const double per_size = 1 / wanted.size;
    const double turns_per_metre = 2 * frequency / water_.speed * per_size;
    Complex before;
    double per_density = 0;
    auto* change = changes.data();
    for (std::size_t last = seabed.size(); const auto& [index, after] : wanted.variations) {
      if (std::exchange(last, index) != index) {
        before = slowness(seabed[index], frequency).squared;
        per_density = per_size / seabed[index].density;
      }
      const Complex excess =
          (slowness(after, frequency).squared - before) * (water_.speed * water_.speed * per_size);
      *change++ = {
          .medium = static_cast<int>(index),
          .excess_re = static_cast<T>(excess.real()),
          .excess_im = static_cast<T>(excess.imag()),
          .log_lightness = static_cast<T>((seabed[index].density - after.density) * per_density),
          .turns = static_cast<T>((after.thickness - seabed[index].thickness) * turns_per_metre)};
    }
    const std::size_t count = changes.size() + 1;
    const std::size_t needed = 2 * count * (node_stride_ + receiver_stride_) + receiver_stride_;
    if (scratch.size() < needed) scratch.resize(needed);
    T* scale = scratch.data();
    std::fill(std::ranges::copy(factors, scale).out, scale + receiver_stride_, 0);
    T* at_nodes = scale + receiver_stride_;
    kernels_->differentiate(view_from(middle),
                            {.strata = strata.data(),
                             .count = static_cast<int>(seabed.size()),
                             .frequencies = 1,
                             .spacing = 0,
                             .dispersive = false},
                            {.each = changes.data(), .count = static_cast<int>(changes.size())},
                            at_nodes, at_nodes + 2 * count * node_stride_, scale, wanted.rows,
                            static_cast<std::ptrdiff_t>(wanted.stride));
  }

  [[nodiscard]] std::vector<Complex> coefficients(Seabed seabed) const override {
    const T* field = run(seabed).field;
    std::vector<Complex> values;
    values.reserve(frequencies_.size() * receivers_);
    for (std::size_t f = 0; f < frequencies_.size(); ++f, field += 2 * receiver_stride_) {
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

  [[nodiscard]] std::size_t frequencies() const override { return frequencies_.size(); }

 private:
  struct Output {
    const T* field;
    const T* power;
  };

  void pack_weights(const Rule& rule) {
    weights_.resize(frequencies_.size() * nodes_ * 2 * receiver_stride_);
    auto weight = rule.weights.begin();
    for (std::size_t f = 0; f < frequencies_.size(); ++f) {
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

  [[nodiscard]] kernel::GroupView<T> view_from(std::size_t f) const {
    return {.nodes = static_cast<int>(nodes_),
            .receivers = static_cast<int>(receivers_),
            .node_stride = static_cast<std::ptrdiff_t>(node_stride_),
            .receiver_stride = static_cast<std::ptrdiff_t>(receiver_stride_),
            .vertical = vertical_.data(),
            .weights = weights_.empty() ? nullptr : &weights_[f * nodes_ * 2 * receiver_stride_]};
  }

  void describe(Seabed seabed, double frequency, double spacing, kernel::Stratum<T>* strata) const {
    // A trace of loss keeps q from vanishing at a critical angle, where the recursion is 0 / 0.
    constexpr double kLeastLoss = std::is_same_v<T, float> ? 1e-8 : 1e-15;
    const double unit = water_.speed * water_.speed;
    const double turns_per_metre = 2 * frequency / water_.speed;
    for (const Medium& medium : seabed) {
      const auto [squared, slope] = slowness(medium, frequency);
      const double step = medium.thickness * turns_per_metre * spacing;
      // |q|^2 is at most this. Dispersion adds a little, which the series has room for.
      const double most = std::abs(squared.real() * unit - 1) + squared.imag() * unit + widest_;
      *strata++ = {.excess_re = static_cast<T>(squared.real() * unit - 1),
                   .excess_im = static_cast<T>(std::max(squared.imag() * unit, kLeastLoss)),
                   .slope_re = static_cast<T>(slope.real() * unit / 2),
                   .slope_im = static_cast<T>(slope.imag() * unit / 2),
                   .lightness = static_cast<T>(water_.density / medium.density),
                   .turns = static_cast<T>(medium.thickness * turns_per_metre),
                   .small_step = step * step * most <= kernel::kSmallTurns * kernel::kSmallTurns};
    }
  }

  // The output lives in this thread's scratch space, until its next call.
  [[nodiscard]] Output run(Seabed seabed) const {
    thread_local AlignedVector<T> scratch;
    thread_local std::vector<kernel::Stratum<T>> strata;
    const std::size_t count = frequencies_.size();
    const std::size_t needed = 2 * count * (node_stride_ + receiver_stride_) + receiver_stride_;
    if (scratch.size() < needed) scratch.resize(needed);
    if (strata.size() < seabed.size()) strata.resize(seabed.size());
    T* at_nodes = scratch.data();
    T* at_receivers = at_nodes + 2 * count * node_stride_;
    T* power = at_receivers + 2 * count * receiver_stride_;
    std::fill_n(power, receiver_stride_, T(0));

    const bool dispersive = std::ranges::any_of(seabed, [](auto& m) { return m.dispersive(); });
    const std::size_t together = dispersive && !linear_dispersion_ ? 1 : count;
    for (std::size_t f = 0; f < count; f += together) {
      const double centre = (frequencies_[f] + frequencies_[f + together - 1]) / 2;
      const double spacing = together > 1 ? (frequencies_[1] - frequencies_[0]) / centre : 0;
      describe(seabed, centre, spacing, strata.data());
      kernels_->reflect(view_from(f),
                        {.strata = strata.data(),
                         .count = static_cast<int>(seabed.size()),
                         .frequencies = static_cast<int>(together),
                         .spacing = static_cast<T>(spacing),
                         .dispersive = dispersive},
                        at_nodes + 2 * f * node_stride_, at_receivers + 2 * f * receiver_stride_,
                        power);
    }
    return {.field = weights_.empty() ? at_nodes : at_receivers, .power = power};
  }

  Water water_;
  std::vector<double> frequencies_;
  Quadrature quadrature_;
  std::size_t nodes_, receivers_, node_stride_, receiver_stride_;
  AlignedVector<T> vertical_;
  AlignedVector<T> weights_;
  double widest_ = 0;  // the largest |q|^2 in the water
  bool linear_dispersion_;
  const TypedKernels<T>* kernels_ = &active_kernels().in<T>();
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
