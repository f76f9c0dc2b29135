#include "field/march.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <utility>

#include "field/kernels.hpp"

namespace geoacoustic {
namespace {

using kernel::kDecayIm;
using kernel::kDecayRe;
using kernel::kGap;
using kernel::kRootIm;
using kernel::kRootRe;

constexpr int kNewtonPasses = 5;
constexpr double kShapeShare = 0.25;    // of the tolerance: a shape's error is about pi times this
constexpr double kFarthestMove = 0.35;  // of its gap: a root that goes farther may be another's
constexpr int kNodesBelow = 4;          // a station's own stencil reaches no more nodes above it

template <class T>
T apart(const kernel::Table<T>& a, int i, const kernel::Table<T>& b, int j) {
  return std::abs(a.row(kRootRe)[i] - b.row(kRootRe)[j]) +
         std::abs(a.row(kRootIm)[i] - b.row(kRootIm)[j]);
}

template <class T>
void copy_root(const kernel::Table<T>& from, int i, const kernel::Table<T>& to, int j) {
  for (const int row : {kRootRe, kRootIm, kDecayRe, kDecayIm}) to.row(row)[j] = from.row(row)[i];
}

}  // namespace

template <class T>
void March<T>::merge_depths(const Task& task) {
  depths_.clear();
  floor_cuts_.resize(task.floors.size());
  station_cuts_.clear();
  for (std::size_t floor = task.floors.size(); floor-- > 0;) {
    while (station_cuts_.size() < task.stations.size() &&
           (task.stations[station_cuts_.size()] <= task.floors[floor] || floor == 0)) {
      depths_.push_back(std::min(task.stations[station_cuts_.size()], task.floors[floor]));
      station_cuts_.push_back(depths_.size() - 1);
    }
    floor_cuts_[floor] = depths_.size();
    depths_.push_back(task.floors[floor]);
  }
}

template <class T>
kernel::Chain<T> March<T>::chain(std::size_t floor) {
  const kernel::Tap<T>& foot = steps_.tap(floor_cuts_[floor]);
  elements_.assign(steps_.steps().begin(), steps_.steps().begin() + foot.node);
  elements_.push_back(foot.part);
  elements_.insert(elements_.end(), seabed_.begin(), seabed_.end());
  return {.elements = elements_.data(),
          .count = static_cast<int>(elements_.size()) - 1,
          .floor = foot.node + 1,
          .expansion = steps_.expansion()};
}

template <class T>
void March<T>::start(const Task& task) {
  const kernel::Table<T> found = search_.roots();
  count_ = found.count;
  stride_ = found.stride;
  roots_.assign(found.values, found.values + kernel::kRootRows * stride_);
  std::fill(row(roots_, kGap) + count_, row(roots_, kGap) + stride_, T(-1));
  guesses_ = roots_;
  const int variations = task.wanted == nullptr ? 0 : task.wanted->count;
  variation_row_ =
      kernel::kShapeRow + kernel::kRowsByStation * static_cast<int>(task.stations.size());
  rows_ = variation_row_ + 2 * variations;
  tables_.resize(std::max(tables_.size(), task.floors.size() * node_stride() + 1));
  numbers_ = search_.numbers();
  lasts_.assign(stride_, -1);
  std::fill_n(lasts_.begin(), count_, static_cast<T>(task.floors.size()));
  const std::size_t nodes = steps_.steps().size() + 2;
  const std::size_t rows = (kernel::kNodeRows + 4) * nodes + std::size_t{2} * (variations + 1) +
                           kernel::kInfluenceRows * (nodes + seabed_.size());
  scratch_.resize(std::max(scratch_.size(), rows * padded<T>(1)));
}

// The rule of Adams and Bashforth, on the decay rate, which stays smooth through cut-off.
template <class T>
void March<T>::predict(const Task& task, std::size_t floor) {
  const double k0 = task.water.layering.k0();
  const auto step = static_cast<T>(k0 * (task.floors[floor] - task.floors[floor - 1]));
  const kernel::Table<T> last = node(floor - 1);
  const kernel::Table<T> older = node(floor < 2 ? 0 : floor - 2);
  const kernel::Table<T> roots = this->roots();
  // No gap is wider than those of water over a rigid floor, by much.
  const auto rigid = static_cast<T>(std::numbers::pi / (k0 * task.floors[floor]));
  for (int m = 0, before = -1; m < count_; ++m) {
    if (roots.row(kGap)[m] < 0) continue;
    const auto shift = [&](int index) {
      return step * (T(1.5) * last.row(index)[m] - T(0.5) * older.row(index)[m]);
    };
    const kernel::Pair<T> change{shift(kernel::kDriftRow), shift(kernel::kDriftRow + 1)};
    const kernel::Pair<T> decay{roots.row(kDecayRe)[m], roots.row(kDecayIm)[m]};
    const kernel::Pair<T> fall = change * (decay + decay + change);
    roots.row(kRootRe)[m] -= fall.re;
    roots.row(kRootIm)[m] -= fall.im;
    roots.row(kDecayRe)[m] += change.re;
    roots.row(kDecayIm)[m] += change.im;
    T* gaps = roots.row(kGap);
    gaps[m] = 3 * rigid * std::sqrt(std::abs(roots.row(kRootRe)[m]) + rigid * rigid);
    if (before >= 0) {
      const T between = apart(roots, m, roots, before);
      gaps[m] = std::min(gaps[m], between);
      gaps[before] = std::min(gaps[before], between);
    }
    before = m;
  }
  guesses_ = roots_;
}

template <class T>
void March<T>::describe(const Task& task, std::size_t floor, int passes, bool varied,
                        const kernel::Table<T>& found) {
  const kernel::Chain<T> chain = this->chain(floor);
  const double deepest = task.floors[floor < kNodesBelow ? 0 : floor - kNodesBelow];
  taps_.clear();
  for (std::size_t i = 0; i < task.stations.size() && depths_[station_cuts_[i]] <= deepest; ++i) {
    taps_.push_back(tap(i));
  }
  std::fill(found.row(kernel::kShapeRow + kernel::kRowsByStation * static_cast<int>(taps_.size())),
            found.row(variation_row_), T(0));
  kernel::Perturbations<T> wanted{};
  if (varied) {
    wanted = *task.wanted;
    changes_.assign(wanted.changes, wanted.changes + wanted.change_count);
    for (auto& change : changes_) change.element += chain.floor;
    wanted.changes = changes_.data();
    wanted.floor_excess = floor_excess(floor);
  }
  field_kernels().in<T>().describe_shapes(
      {.chain = chain,
       .roots = roots(),
       .share = passes < kNewtonPasses ? 0 : static_cast<T>(kShapeShare * task.tolerance),
       .passes = passes,
       .floor_excess = floor_excess(floor),
       .barrier = steps_.barrier(),
       .steps = steps_.steps().data(),
       .stations = taps_.data(),
       .station_count = static_cast<int>(taps_.size()),
       .wanted = varied ? &wanted : nullptr,
       .variation_row = variation_row_,
       .found = found,
       .scratch = scratch_.data()});
}

// Marks the modes that have been cut off, and says whether any other has been lost.
template <class T>
bool March<T>::lost(const Task& task) {
  const kernel::Table<T> roots = this->roots();
  const kernel::Table<T> guesses{.values = guesses_.data(), .stride = stride_, .count = count_};
  const T cutoff = -seabed_.back().excess;
  T least = std::numeric_limits<T>::max();
  for (int m = 0; m < count_; ++m) {
    if (roots.row(kGap)[m] >= 0) least = std::min(least, -guesses.row(kRootIm)[m]);
  }
  bool any = false;
  for (int m = 0; m < count_; ++m) {
    T& gap = roots.row(kGap)[m];
    if (gap < 0) continue;
    const bool followed = roots.row(kernel::kLastStep)[m] >= 0 &&
                          apart(roots, m, guesses, m) < T(kFarthestMove) * gap;
    const bool fading = guesses.row(kRootRe)[m] > cutoff - gap / 2 ||
                        -guesses.row(kRootIm)[m] > least + task.goal.dead;
    if (followed ? roots.row(kDecayRe)[m] <= 0 : fading) {
      gap = -1;
    } else {
      any |= !followed;
    }
  }
  return any;
}

// Searches afresh. Each mode takes the nearest root that is left, and those with none have gone.
template <class T>
bool March<T>::recover(const Task& task, std::size_t floor) {
  if (!search_.find(chain(floor), task.goal)) return false;
  const kernel::Table<T> found = search_.roots();
  const kernel::Table<T> roots = this->roots();
  const kernel::Table<T> guesses{.values = guesses_.data(), .stride = stride_, .count = count_};
  taken_.assign(found.count, false);
  for (int m = 0; m < count_; ++m) {
    int best = -1;
    for (int i = 0; i < found.count && roots.row(kGap)[m] >= 0; ++i) {
      if (taken_[i]) continue;
      if (best < 0 || apart(found, i, guesses, m) < apart(found, best, guesses, m)) best = i;
    }
    roots.row(kGap)[m] = best < 0 ? -1 : found.row(kGap)[best];
    copy_root(best < 0 ? guesses : found, best < 0 ? m : best, roots, m);
    if (best >= 0) taken_[best] = true;
  }
  guesses_ = roots_;
  return true;
}

// As over a level seabed, a mode counts where it is trapped without loss. With loss its root lives
// on, and is followed for as long as the interpolation needs it.
template <class T>
void March<T>::cut_off(std::size_t floor) {
  const T before = std::exchange(trapped_, search_.trapped(chain(floor)));
  const auto place = static_cast<T>(floor);
  for (int m = 0; m < count_ && floor > 0; ++m) {
    const auto needed = static_cast<T>(numbers_[m] + 1);
    if (trapped_ < needed && before >= needed) {
      lasts_[m] = std::min(lasts_[m], place - (needed - trapped_) / (before - trapped_) - T(0.5));
    }
    if (place > lasts_[m] + kNodesBelow) row(roots_, kGap)[m] = -1;
  }
}

// An absent mode has no shape, and its wavenumber runs on smoothly for the nodes before it.
template <class T>
void March<T>::close(const Task& task, std::size_t floor) {
  const kernel::Table<T> table = node(floor);
  const kernel::Table<T> guesses{.values = guesses_.data(), .stride = stride_, .count = count_};
  for (int m = 0; m < stride_; ++m) {
    T& gap = row(roots_, kGap)[m];
    if (gap >= 0 && std::isfinite(table.row(kernel::kLagRow)[m] + table.row(kernel::kDriftRow)[m]))
      continue;
    lasts_[m] = std::min(lasts_[m], static_cast<T>(floor) - 1);
    gap = -1;
    copy_root(guesses, m, roots(), m);
    for (int index = 0; index < rows_; ++index) table.row(index)[m] = 0;
    if (floor == 0) continue;
    const kernel::Table<T> last = node(floor - 1);
    const bool near = floor > 1 && static_cast<T>(floor) < lasts_[m] + kNodesBelow;
    table.row(kernel::kLagRow)[m] =
        2 * last.row(kernel::kLagRow)[m] - (near ? node(floor - 2) : last).row(kernel::kLagRow)[m];
    table.row(kernel::kLagRow + 1)[m] = last.row(kernel::kLagRow + 1)[m];
  }
  if (floor == task.kept) kept_roots_ = roots_;
}

template <class T>
bool March<T>::run(const Task& task) {
  merge_depths(task);
  steps_.lay_out(task.water, task.speeds, task.seabed, depths_);
  steps_.tabulate(task.water, task.speeds);
  seabed_.clear();
  task.water.layering.append_seabed(task.seabed, seabed_);
  if (!search_.find(chain(0), task.goal)) return false;
  start(task);
  unchanged_.clear();
  if (count_ == 0) return true;
  for (std::size_t floor = 0; floor < task.floors.size(); ++floor) {
    if (task.floors.size() > 1) cut_off(floor);
    if (floor > 0) predict(task, floor);
    describe(task, floor, kNewtonPasses, task.wanted != nullptr, node(floor));
    if (floor > 0 && lost(task)) {
      if (!recover(task, floor)) return false;
      describe(task, floor, kNewtonPasses, task.wanted != nullptr, node(floor));
    }
    close(task, floor);
  }
  roots_ = kept_roots_;
  return true;
}

// The roots are by now far better than those that gave the shapes, so both sides start afresh.
template <class T>
void March<T>::add_difference(const Task& task, std::span<const double> speeds, T scale,
                              AlignedVector<T>& differences) {
  const auto described = [&](T* values, int passes) {
    roots_ = kept_roots_;
    describe(task, task.kept, passes, false,
             {.values = values, .stride = stride_, .count = count_});
  };
  if (unchanged_.empty()) {
    unchanged_.resize(node_stride());
    described(unchanged_.data(), 1);
  }
  steps_.tabulate(task.water, speeds);
  differences.resize(differences.size() + node_stride());
  T* values = &differences[differences.size() - node_stride()];
  described(values, 2);
  const T* gaps = row(kept_roots_, kGap);
  for (std::ptrdiff_t at = 0; at < variation_row_ * stride_; at += stride_) {
    for (std::ptrdiff_t m = 0; m < stride_; ++m) {
      values[at + m] = gaps[m] < 0 ? 0 : (values[at + m] - unchanged_[at + m]) * scale;
    }
  }
}

template class March<float>;
template class March<double>;

}  // namespace geoacoustic
