#include "reflection/adaptive.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <mutex>
#include <numbers>
#include <type_traits>
#include <vector>

#include "geoacoustic/runtime.hpp"
#include "numerics/require.hpp"
#include "reflection/panels.hpp"
#include "reflection/planner.hpp"
#include "reflection/reflector.hpp"

namespace geoacoustic {
namespace {

constexpr std::size_t kNodes = kernel::kPanelSize;
// Of the tolerance, for one panel's estimate. That runs low where a singularity is near.
constexpr double kPanelShare = 0.25;
constexpr double kHopeless = 500;          // times the allowed error: the halves would fail as well
constexpr double kDerivativeError = 0.04;  // in R: proposals need no better
constexpr double kMostWeights = 3e7;       // of the smallest panels, if a seabed needed them all
// Panels are the quicker beyond a range of this many radians, plus that many for each radian
// through the seabed and back.
constexpr double kLeastReach = 750;
constexpr double kReachPerDepth = 2.5;
// Rounding the weights leaves up to about this many times the error of one.
constexpr double kShortErrors = 25;

void shorten(const std::array<Complex, kNodes>& weights, std::size_t receiver,
             kernel::ShortWeights& block) {
  constexpr double kLargest = 32000;
  constexpr double kHalfWord = 65536;
  double largest = 1e-12;  // keeps the scale clear of slow subnormal numbers
  for (const Complex& w : weights)
    largest = std::max({largest, std::abs(w.real()), std::abs(w.imag())});
  block.scales[receiver] = static_cast<float>(largest / (kLargest * kHalfWord));
  for (std::size_t node = 0; node < kNodes; ++node) {
    const Complex scaled = weights[node] * (kLargest / largest);
    const double low = std::rint(scaled.real());
    const double high = std::rint(scaled.imag() - low / kHalfWord);
    block.words[node][receiver] = static_cast<std::int32_t>(high * kHalfWord + low);
  }
}

template <class T>
class AdaptiveGroup final : public FrequencyGroup {
 public:
  AdaptiveGroup(const Sommerfeld& integral, const Accuracy& accuracy, Panels panels)
      : integral_(integral),
        accuracy_(accuracy),
        setting_(Setting::of(integral.water, integral.frequencies, accuracy.tolerance)),
        panels_(std::move(panels)),
        roots_(panels_.roots().size()),
        stride_(static_cast<std::ptrdiff_t>(panels_.order().size())) {
    for (const double value : panels_.probes()) probes_.push_back(static_cast<T>(value));
    for (std::size_t i = 0; i < roots_.size(); ++i) {
      check_interrupt();
      roots_[i].arc = panels_.roots()[i];
      setting_.widest = std::max({1.0, setting_.widest, std::norm(std::sin(roots_[i].arc.to))});
      complete(roots_[i]);
    }
  }

  void add_power(std::span<const Seabed> seabeds, double shift,
                 std::span<double> power) const override {
    require(shift == 0, "only plane waves can be shifted without new weights");
    Scratch& own = scratch();
    const std::size_t receivers = integral_.ranges.size();
    for (std::size_t i = 0; i < seabeds.size(); ++i) {
      T* field = field_of(seabeds[i], own);
      T* sums = field + 2 * frequencies() * stride_;
      kernels_->add_power(field, frequencies(), stride_, sums, 0);
      for (std::size_t j = 0; j < receivers; ++j)
        power[i * receivers + panels_.order()[j]] += sums[j];
    }
  }

  void differentiate(Seabed seabed, double /*shift*/, std::span<const double> factors,
                     const Derivatives& wanted) const override {
    Scratch& own = scratch();
    const int middle = frequencies() / 2;
    const int rows = static_cast<int>(wanted.variations.size()) + 1;
    own.reflector.describe(setting_, seabed, setting_.frequencies[middle], wanted);
    T* field = cleared(own, rows);
    refine(
        own, rows, 1, std::max(kDerivativeError, setting_.tolerance),
        [&](const kernel::GroupView<T>& nodes, T* values) {
          own.reflector.differentiate(nodes, values);
        },
        [&](const Panel& panel, const T* values) { add(panel, middle, 0, rows, values, field); });
    T* scale = field + 2 * stride_ * rows;
    const std::vector<std::size_t>& order = panels_.order();
    std::ranges::transform(order, scale, [&](std::size_t i) { return static_cast<T>(factors[i]); });
    own.responses.resize(wanted.variations.size() * stride_);
    kernels_->respond(field, rows - 1, stride_, scale, own.responses.data(), stride_);
    for (std::size_t row = 0; row < wanted.variations.size(); ++row) {
      float* to = wanted.rows + row * wanted.stride;
      std::fill(to + factors.size(), to + order.size(), 0);
      for (std::size_t i = 0; i < order.size(); ++i)
        to[order[i]] = own.responses[row * stride_ + i];
    }
  }

  [[nodiscard]] std::vector<Complex> coefficients(Seabed seabed) const override {
    const T* field = field_of(seabed, scratch());
    const std::size_t receivers = integral_.ranges.size();
    std::vector<Complex> values(setting_.frequencies.size() * receivers);
    for (std::size_t first = 0; first < values.size(); first += receivers, field += 2 * stride_) {
      for (std::size_t i = 0; i < receivers; ++i) {
        values[first + panels_.order()[i]] = {field[i], field[stride_ + i]};
      }
    }
    return values;
  }

  [[nodiscard]] ReflectionPlan::Cost cost() const override {
    return {.nodes = roots_.size() * kNodes,
            .quadrature = Quadrature::kLevin,
            .single_precision = std::is_same_v<T, float>};
  }

  [[nodiscard]] const Setting& setting() const override { return setting_; }

  [[nodiscard]] const FrequencyGroup& fixed() const override {
    const std::scoped_lock held(lock_);
    if (!fixed_) fixed_ = plan_fixed_group(integral_, accuracy_);
    return *fixed_;
  }
  [[nodiscard]] Rule rule() const override { return fixed().rule(); }

 private:
  static constexpr bool kShort = std::is_same_v<T, float>;

  // All but the arc is made when a seabed first needs it, since few need the small ones.
  struct Panel {
    Arc arc;
    std::atomic<bool> ready = false;
    AlignedVector<T> vertical;
    // By frequency, and then by block or by node.
    AlignedVector<std::conditional_t<kShort, kernel::ShortWeights, T>> weights;
    T sensitivity = 0;  // the largest sum of one receiver's squared weights
    std::unique_ptr<std::array<Panel, 2>> halves;  // null if it is among the smallest
  };

  struct Scratch {
    Reflector<T> reflector;
    AlignedVector<T> values, field;
    AlignedVector<float> responses;
    std::vector<Panel*> pending;
  };
  static Scratch& scratch() {
    thread_local Scratch own;
    return own;
  }

  [[nodiscard]] int frequencies() const { return static_cast<int>(setting_.frequencies.size()); }

  static kernel::GroupView<T> view(const Panel& panel) {
    return {.nodes = kNodes,
            .receivers = static_cast<int>(panel.arc.count),
            .node_stride = kNodes,
            .receiver_stride = static_cast<std::ptrdiff_t>(panel.arc.count),
            .vertical = panel.vertical.data(),
            .weights = nullptr};
  }

  // Row i of the values takes the weights of frequency `first + i * step`.
  void add(const Panel& panel, int first, int step, int count, const T* values, T* field) const {
    kernel::Products<T> rows{values, 2 * kNodes, field + panel.arc.first, stride_};
    if constexpr (kShort) {
      const auto blocks = static_cast<int>(panel.arc.count / kNodes);
      reflection_kernels().add_panel(&panel.weights[std::ptrdiff_t{first} * blocks], blocks,
                                     step * blocks, count, rows);
    } else {
      kernel::GroupView<T> nodes = view(panel);
      for (int i = 0; i < count; ++i, rows.values += rows.apart, rows.sums += 2 * stride_) {
        nodes.weights = &panel.weights[(first + i * step) * kNodes * 2 * panel.arc.count];
        kernels_->accumulate(nodes, 1, rows);
      }
    }
  }

  void complete(Panel& panel) const {
    if (!panel.ready.load(std::memory_order_acquire)) compute(panel);
  }

  void compute(Panel& panel) const {
    const std::scoped_lock held(lock_);
    if (panel.ready) return;
    const auto vertical = Panels::vertical(panel.arc);
    panel.vertical.resize(2 * kNodes);
    for (std::size_t node = 0; node < kNodes; ++node) {
      panel.vertical[node] = static_cast<T>(vertical[node].real());
      panel.vertical[kNodes + node] = static_cast<T>(vertical[node].imag());
    }
    const AlignedVector<double> exact = panels_.weights(panel.arc);
    const std::size_t count = panel.arc.count;
    const std::size_t columns = setting_.frequencies.size() * count;
    panel.weights.resize(kShort ? columns / kNodes : exact.size());
    for (std::size_t column = 0; column < columns; ++column) {
      std::array<Complex, kNodes> own;
      double squares = 0;
      for (std::size_t node = 0; node < kNodes; ++node) {
        own[node] = {exact[2 * node * columns + column], exact[(2 * node + 1) * columns + column]};
        squares += std::norm(own[node]);
      }
      panel.sensitivity = std::max(panel.sensitivity, static_cast<T>(squares));
      if constexpr (kShort) {
        shorten(own, column % kNodes, panel.weights[column / kNodes]);
      } else {
        for (std::size_t node = 0; node < kNodes; ++node) {
          T* to = &panel.weights[(column / count * kNodes + node) * 2 * count + column % count];
          to[0] = own[node].real();
          to[count] = own[node].imag();
        }
      }
    }
    if (!panels_.smallest(panel.arc)) {
      panel.halves = std::make_unique<std::array<Panel, 2>>();
      for (std::size_t i = 0; i < 2; ++i) (*panel.halves)[i].arc = panel.arc.halves()[i];
    }
    panel.ready.store(true, std::memory_order_release);
  }

  // Halves each panel until the first `judged` of the rows that `fill` gives are smooth on it.
  template <class Fill, class Take>
  void refine(Scratch& own, int rows, int judged, double tolerance, Fill fill, Take take) const {
    own.values.resize(std::max(own.values.size(), 2 * kNodes * rows));
    own.pending.clear();
    for (Panel& root : roots_) own.pending.push_back(&root);
    const auto allowed = static_cast<T>(kPanelShare * tolerance * kPanelShare * tolerance);
    while (!own.pending.empty()) {
      Panel& panel = *own.pending.back();
      own.pending.pop_back();
      complete(panel);
      fill(view(panel), own.values.data());
      const T error = panel.halves
                          ? panel.sensitivity * kernels_->roughness(own.values.data(), judged,
                                                                    kNodes, probes_.data())
                          : 0;
      if (!(error > allowed)) {
        take(panel, own.values.data());
        continue;
      }
      for (Panel& half : *panel.halves) {
        if (error > kHopeless * kHopeless * allowed) {
          complete(half);
          if (half.halves) {
            for (Panel& quarter : *half.halves) own.pending.push_back(&quarter);
            continue;
          }
        }
        own.pending.push_back(&half);
      }
    }
  }

  // Rows of complex values at the receivers, and then one of real values.
  T* cleared(Scratch& own, int rows) const {
    own.field.assign((2 * rows + 1) * stride_, 0);
    return own.field.data();
  }

  T* field_of(Seabed seabed, Scratch& own) const {
    own.reflector.describe(setting_, seabed);
    T* field = cleared(own, frequencies());
    refine(
        own, frequencies(), frequencies(), setting_.tolerance,
        [&](const kernel::GroupView<T>& nodes, T* values) { own.reflector.reflect(nodes, values); },
        [&](const Panel& panel, const T* values) {
          add(panel, 0, 1, frequencies(), values, field);
        });
    return field;
  }

  Sommerfeld integral_;
  Accuracy accuracy_;
  Setting setting_;
  Panels panels_;
  mutable std::vector<Panel> roots_;
  std::ptrdiff_t stride_;
  AlignedVector<T> probes_;
  mutable std::mutex lock_;
  mutable std::shared_ptr<const FrequencyGroup> fixed_;
  const TypedReflectionKernels<T>* kernels_ = &reflection_kernels().in<T>();
};

}  // namespace

std::shared_ptr<const FrequencyGroup> adaptive_group(const Sommerfeld& integral,
                                                     const Accuracy& accuracy, bool single) {
  const double highest = integral.frequencies.back();
  const double range = integral.path(highest, std::ranges::max(integral.ranges)).range;
  const double through = integral.path(highest, 2 * accuracy.max_depth).range;
  if (range < kLeastReach + kReachPerDepth * through) return nullptr;
  const std::size_t rows = integral.frequencies.size() * integral.ranges.size();
  const std::size_t most =
      std::min(kMaxNodes, static_cast<std::size_t>(kMostWeights) / rows) / kNodes;
  // No rule has fewer nodes than waves, and this spares the listing of a hopeless contour.
  if (range > 2 * std::numbers::pi * static_cast<double>(most * kNodes)) return nullptr;
  Panels panels(integral, accuracy);
  if (panels.parts(most) > most) return nullptr;
  if (single && accuracy.tolerance >= kShortErrors * kernel::ShortWeights::kError)
    return std::make_shared<AdaptiveGroup<float>>(integral, accuracy, std::move(panels));
  return std::make_shared<AdaptiveGroup<double>>(integral, accuracy, std::move(panels));
}

}  // namespace geoacoustic
