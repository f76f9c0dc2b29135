#include "reflection/group.hpp"

#include <algorithm>
#include <cmath>
#include <type_traits>
#include <utility>

#include "numerics/aligned.hpp"
#include "numerics/require.hpp"
#include "reflection/reflector.hpp"

namespace geoacoustic {
namespace {

template <class T>
class PackedGroup final : public FrequencyGroup {
 public:
  PackedGroup(const Water& water, const std::vector<double>& frequencies, const Rule& rule,
              double tolerance)
      : setting_(Setting::of(water, frequencies, tolerance)),
        quadrature_(rule.quadrature),
        nodes_(rule.vertical.size()),
        receivers_(rule.weights.empty() ? nodes_
                                        : rule.weights.size() / (nodes_ * frequencies.size())),
        node_stride_(padded<T>(nodes_)),
        receiver_stride_(padded<T>(receivers_)),
        vertical_(2 * node_stride_) {
    for (std::size_t node = 0; node < node_stride_; ++node) {
      const Complex value = rule.vertical[std::min(node, nodes_ - 1)];
      setting_.widest = std::max(setting_.widest, std::norm(value));
      vertical_[node] = static_cast<T>(value.real());
      vertical_[node_stride_ + node] = static_cast<T>(value.imag());
    }
    if (!rule.weights.empty()) pack_weights(rule);
  }

  // The seabeds take turns at each frequency's weights, while those are in the nearest cache.
  void add_power(std::span<const Seabed> seabeds, double shift,
                 std::span<double> power) const override {
    Scratch& own = scratch();
    const std::size_t count = seabeds.size();
    const std::size_t frequencies = setting_.frequencies.size();
    const std::size_t apart = 2 * frequencies * node_stride_;
    T* at_nodes = own.holding((apart + 3 * receiver_stride_) * count);
    T* field = at_nodes + apart * count;
    T* sums = field + 2 * receiver_stride_ * count;
    std::fill_n(sums, receiver_stride_ * count, T(0));
    const kernel::GroupView<T> nodes = view_from(0, vertical_at(shift));
    const std::ptrdiff_t stride = nodes.receiver_stride;
    for (std::size_t i = 0; i < count; ++i) {
      own.reflector.describe(setting_, seabeds[i]);
      own.reflector.reflect(nodes, at_nodes + i * apart);
      if (!weights_.empty()) continue;
      kernels_->add_power(at_nodes + i * apart, static_cast<int>(frequencies), stride,
                          sums + i * stride, 0);
    }
    for (std::size_t f = 0; f < frequencies && !weights_.empty(); ++f) {
      kernels_->integrate(
          view_from(f, nullptr), static_cast<int>(count),
          {at_nodes + 2 * f * node_stride_, static_cast<std::ptrdiff_t>(apart), field, stride});
      kernels_->add_power(field, static_cast<int>(count), stride, sums, stride);
    }
    for (std::size_t first = 0; first < power.size(); first += receivers_, sums += stride) {
      for (std::size_t i = 0; i < receivers_; ++i) power[first + i] += sums[i];
    }
  }

  void differentiate(Seabed seabed, double shift, std::span<const double> factors,
                     const Derivatives& wanted) const override {
    Scratch& own = scratch();
    const std::size_t middle = setting_.frequencies.size() / 2;
    const std::size_t count = wanted.variations.size() + 1;
    T* scale = own.holding(2 * count * (node_stride_ + receiver_stride_) + receiver_stride_);
    std::fill(std::ranges::copy(factors, scale).out, scale + receiver_stride_, 0);
    T* at_nodes = scale + receiver_stride_;
    T* field = weights_.empty() ? at_nodes : at_nodes + 2 * count * node_stride_;
    const kernel::GroupView<T> view = view_from(middle, vertical_at(shift));
    own.reflector.describe(setting_, seabed, setting_.frequencies[middle], wanted);
    own.reflector.differentiate(view, at_nodes);
    if (!weights_.empty()) {
      kernels_->integrate(view, static_cast<int>(count),
                          {at_nodes, 2 * view.node_stride, field, view.receiver_stride});
    }
    kernels_->respond(field, static_cast<int>(count - 1), view.receiver_stride, scale, wanted.rows,
                      static_cast<std::ptrdiff_t>(wanted.stride));
  }

  [[nodiscard]] std::vector<Complex> coefficients(Seabed seabed) const override {
    Scratch& own = scratch();
    const std::size_t count = setting_.frequencies.size();
    T* at_nodes = own.holding(2 * count * (node_stride_ + receiver_stride_));
    T* field = weights_.empty() ? at_nodes : at_nodes + 2 * count * node_stride_;
    own.reflector.describe(setting_, seabed);
    own.reflector.reflect(view_from(0, vertical_.data()), at_nodes);
    for (std::size_t f = 0; f < count && !weights_.empty(); ++f) {
      const kernel::GroupView<T> view = view_from(f, nullptr);
      kernels_->integrate(view, 1,
                          {at_nodes + 2 * f * node_stride_, 0, field + 2 * f * receiver_stride_,
                           view.receiver_stride});
    }
    std::vector<Complex> values;
    values.reserve(count * receivers_);
    for (std::size_t f = 0; f < count; ++f, field += 2 * receiver_stride_) {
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

  [[nodiscard]] const FrequencyGroup& fixed() const override { return *this; }

  [[nodiscard]] Rule rule() const override {
    Rule whole{.quadrature = quadrature_, .vertical = {}, .weights = {}};
    for (std::size_t node = 0; node < nodes_; ++node) {
      whole.vertical.emplace_back(vertical_[node], vertical_[node_stride_ + node]);
    }
    for (std::size_t f = 0; !weights_.empty() && f < setting_.frequencies.size(); ++f) {
      for (std::size_t receiver = 0; receiver < receivers_; ++receiver) {
        for (std::size_t node = 0; node < nodes_; ++node) {
          const T* from = &weights_[(f * nodes_ + node) * 2 * receiver_stride_ + receiver];
          whole.weights.emplace_back(from[0], from[receiver_stride_]);
        }
      }
    }
    return whole;
  }

 private:
  struct Scratch {
    Reflector<T> reflector;
    AlignedVector<T> values;

    T* holding(std::size_t count) {
      if (values.size() < count) values.resize(count);
      return values.data();
    }
  };
  static Scratch& scratch() {
    thread_local Scratch own;
    return own;
  }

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

  Setting setting_;
  Quadrature quadrature_;
  std::size_t nodes_, receivers_, node_stride_, receiver_stride_;
  AlignedVector<T> vertical_;
  AlignedVector<T> weights_;
  const TypedReflectionKernels<T>* kernels_ = &reflection_kernels().in<T>();
};

}  // namespace

// Causality ties dispersion to loss, so its second-order error is bounded at any depth.
FrequencyGroup::Setting FrequencyGroup::Setting::of(const Water& water,
                                                    const std::vector<double>& frequencies,
                                                    double tolerance) {
  std::size_t together = frequencies.size();
  for (std::size_t passes = 2; together > 1; ++passes) {
    const double highest = frequencies[together - 1];
    const double reach = (highest - frequencies.front()) / (highest + frequencies.front());
    if (reach * reach <= 2 * tolerance) break;
    together = (frequencies.size() + passes - 1) / passes;
  }
  return {.water = water,
          .frequencies = frequencies,
          .tolerance = tolerance,
          .linear_dispersion = static_cast<int>(together),
          .widest = 0};
}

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
