// Without loss, every trial counts the modes below it, and so narrows all their brackets. Those
// roots need only be told apart. First-order perturbation then moves them off the real axis, and
// Aberth's method finishes them together. Each pass takes only the roots that are still open.
#include "modes/search.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <numbers>
#include <numeric>
#include <span>

#include "require.hpp"
#include "simd/dispatch.hpp"

namespace geoacoustic {
namespace {

constexpr int kMostPasses = 100;
constexpr int kDirectPasses = 16;  // after which following the roots is likely to be quicker
constexpr double kMostModes = 10'000;
constexpr double kRoughShare = 0.1;  // of the gap: Newton's method converges safely from there

// The rounding error of an eigenvalue.
template <class T>
T blur(T e) {
  return (std::abs(e) + T(0.02)) * (8 * std::numeric_limits<T>::epsilon());
}

// About how many modes lie below an eigenvalue.
template <class T>
T modes_below(const kernel::Chain<T>& chain, T e) {
  T phase = 0;
  for (const auto& element : std::span(chain.elements, chain.count)) {
    phase += element.phase * std::sqrt(std::max(element.excess + e, T(0)));
  }
  return phase * std::numbers::inv_pi_v<T>;
}

}  // namespace

template <class T>
bool ModeSearch<T>::find(const kernel::Chain<T>& chain, const SearchGoal& goal) {
  goal_ = goal;
  lanes_ = active_kernels().in<T>().modes.lanes;
  scan(chain);
  for (int pass = 0; pass < kMostPasses && aim(pass); ++pass) {
    const std::size_t first = trials_.size();
    shoot(chain);
    narrow(first);
  }
  if (brackets_.empty()) return true;
  start(chain, 1);
  return (converge(chain, goal.share, kDirectPasses) && !strayed(false)) || follow(chain);
}

// The first trials are about one to a mode, and the last of them counts all.
template <class T>
void ModeSearch<T>::scan(const kernel::Chain<T>& chain) {
  cutoff_ = -chain.elements[chain.count].excess;
  T lowest = 0;
  meeting_ = 1;
  total_phase_ = 0;
  for (int i = 0; i < chain.count; ++i) {
    const auto& element = chain.elements[i];
    const T rise = element.tilt == 0 ? 0 : std::abs(element.tilt) / (element.phase * element.phase);
    lowest = std::min(lowest, -element.excess - T(1.5) * rise);
    total_phase_ += element.phase;
    if (i < chain.floor && element.excess >= chain.elements[meeting_ - 1].excess) meeting_ = i + 1;
  }
  meeting_excess_ = chain.elements[meeting_ - 1].excess;
  brackets_.clear();
  trials_.assign(1, {.e = lowest, .below = -1, .turns = 0, .slope = 0, .newton = 0, .damping = 0});
  if (!(cutoff_ > lowest)) return;

  T top = cutoff_;
  T expected = modes_below(chain, top);
  while (expected > T(1.5) * static_cast<T>(goal_.most) + 8) {
    top = lowest + (top - lowest) * T(0.7);
    expected = modes_below(chain, top);
  }
  require(expected <= kMostModes, "there are more than 10,000 modes. Check the units (Hz, m)");
  const int count = (static_cast<int>(expected) + 1 + lanes_) / lanes_ * lanes_;
  const int buried =
      top <= 0 ? count : std::min(static_cast<int>(std::ceil(modes_below<T>(chain, 0))), count - 1);
  points_.clear();
  for (int i = 1; i <= count; ++i) {
    const T share = i <= buried ? static_cast<T>(i) / static_cast<T>(buried)
                                : static_cast<T>(i - buried) / static_cast<T>(count - buried);
    points_.push_back(i <= buried ? lowest + (std::min(top, T(0)) - lowest) * share * share
                                  : top * share * share);
  }
  points_.back() = cutoff_;
  shoot(chain);
  const int last = static_cast<int>(trials_.size()) - 1;
  brackets_.assign(
      std::clamp(trials_.back().below, 0, goal_.most),
      {.low = 0, .high = last, .estimate = 0, .damping = 0, .doubt = 0, .stale = true});
  narrow(1);
}

template <class T>
void ModeSearch<T>::shoot(const kernel::Chain<T>& chain) {
  const std::size_t stride = padded<T>(points_.size());
  table_.resize(std::max(table_.size(), stride * kernel::kTrialRows));
  const kernel::Table<T> table{.values = table_.data(),
                               .stride = static_cast<std::ptrdiff_t>(stride),
                               .count = static_cast<int>(points_.size())};
  std::fill(std::ranges::copy(points_, table.values).out, table.row(1), points_.back());
  active_kernels().in<T>().modes.shoot(chain, meeting_, table);
  for (int i = 0; i < table.count; ++i) {
    const T below = table.row(kernel::kModesBelow)[i];
    trials_.push_back({.e = points_[i],
                       .below = below > 0 ? static_cast<int>(std::min(below, T(1e9))) : 0,
                       .turns = table.row(kernel::kTurns)[i],
                       .slope = table.row(kernel::kPhaseSlope)[i],
                       .newton = table.row(kernel::kNewtonStep)[i],
                       .damping = table.row(kernel::kFirstDamping)[i]});
  }
}

// The trials come nearly in order, so in these orders each moves few brackets.
template <class T>
void ModeSearch<T>::narrow(std::size_t first) {
  const int count = static_cast<int>(brackets_.size());
  for (std::size_t i = first; i < trials_.size(); ++i) {
    const std::size_t j = trials_.size() - 1 - (i - first);
    for (int m = std::min(trials_[i].below, count) - 1;
         m >= 0 && trials_[i].e < trials_[brackets_[m].high].e; --m) {
      brackets_[m].high = static_cast<int>(i);
      brackets_[m].stale = true;
    }
    for (int m = trials_[j].below; m < count && trials_[j].e > trials_[brackets_[m].low].e; ++m) {
      brackets_[m].low = static_cast<int>(j);
      brackets_[m].stale = true;
    }
  }
}

// Newton's step on the phase reaches a mode of the water from far away. That on the Wronskian also
// finds a mode under a barrier, whose phase is a cliff, but only from between its neighbours.
template <class T>
void ModeSearch<T>::estimate(int mode) {
  constexpr T kUnknown = std::numeric_limits<T>::infinity();
  Bracket& own = brackets_[mode];
  const Trial& low = trials_[own.low];
  const Trial& high = trials_[own.high];
  own = {.low = own.low,
         .high = own.high,
         .estimate = (low.e + high.e) / 2,
         .damping = high.damping,
         .doubt = kUnknown,
         .stale = false};
  T shortest = kUnknown;
  for (const Trial* end : {&low, &high}) {
    if (end->below < 0) continue;
    T step = (static_cast<T>(mode + 1 - end->below) - end->turns) / end->slope;
    T newton = end->newton;
    // Each is nearly linear in a square root: the vertical wavenumber or, near cut-off, the decay.
    const T vertical = end->e + meeting_excess_;
    const T decay = std::max(cutoff_ - end->e, T(kernel::kLeastDecaySquared));
    if (newton < 2 * decay) newton -= newton * newton / (4 * decay);
    if (std::abs(step) > decay / 4 && end->slope * decay < 1) {
      if (step < 2 * decay) step -= step * step / (4 * decay);
    } else if (std::abs(step) < 2 * vertical) {
      step += step * step / (4 * vertical);
    }
    const bool apt = end == &low ? end->below == mode && end->newton >= 0
                                 : end->below == mode + 1 && end->newton <= 0;
    const T doubt = apt ? std::max(std::abs(newton), std::abs(step) / 4) : kUnknown;
    if (apt && !(std::abs(step) < T(1.5) * std::abs(newton))) step = newton;
    const T next = end->e + step;
    if (!(std::abs(step) < shortest && next >= low.e && next <= high.e)) continue;
    shortest = std::abs(step);
    own.estimate = next;
    own.damping = end->damping;
    own.doubt = doubt;
  }
  own.doubt = std::min(own.doubt, high.e - low.e);
}

// Chooses the next trials. Lanes that are left over cut up the open brackets.
template <class T>
bool ModeSearch<T>::aim(int pass) {
  const int count = static_cast<int>(brackets_.size());
  for (int m = 0; m < count; ++m) {
    if (brackets_[m].stale) estimate(m);
  }
  open_.clear();
  for (int m = 0; m < count; ++m) {
    const T here = brackets_[m].estimate;
    T gap = (m + 1 < count ? brackets_[m + 1].estimate : cutoff_) - here;
    if (m > 0) gap = std::min(gap, here - brackets_[m - 1].estimate);
    if (brackets_[m].doubt > std::max(T(kRoughShare) * gap, blur(here))) open_.push_back(m);
  }
  if (open_.empty()) return false;
  const int open = static_cast<int>(open_.size());
  const int least = pass < 3 ? open : 2 * open;  // so that the work is bounded
  const int each = (least + lanes_ - 1) / lanes_ * lanes_ / open - 1;
  points_.clear();
  for (const int m : open_) {
    const T low = trials_[brackets_[m].low].e;
    const T width = (trials_[brackets_[m].high].e - low) / static_cast<T>(std::max(each, 1));
    const T offset = T(0.3) + T(0.2) * static_cast<T>(m % 3);  // modes may share a bracket
    points_.push_back(brackets_[m].estimate);
    for (int i = 0; i < each; ++i) points_.push_back(low + width * (static_cast<T>(i) + offset));
  }
  return true;
}

// First-order perturbation, for a share `loss` of the loss.
template <class T>
void ModeSearch<T>::start(const kernel::Chain<T>& chain, T loss) {
  const auto elements = std::span(chain.elements, chain.count + 1);
  const auto [least, most] = std::ranges::minmax(elements, {}, &kernel::Element<T>::loss);
  roots_.resize(kernel::kRootRows * brackets_.size());
  T last = -std::numeric_limits<T>::infinity();
  for (std::size_t m = 0; m < brackets_.size(); ++m) {
    // Two roots at one point would not repel each other.
    const T e = last = std::max(brackets_[m].estimate, last + blur(brackets_[m].estimate));
    const T guess = brackets_[m].damping;
    const T damping = loss * (guess > least.loss ? std::min(guess, most.loss) : least.loss);
    const T re = std::max(cutoff_ - e, blur(e) * blur(e));
    const T im = damping - loss * elements.back().loss;
    const T decay = std::sqrt((re + std::sqrt(re * re + im * im)) / 2);
    row(kernel::kRootRe)[m] = e;
    row(kernel::kRootIm)[m] = -damping;
    row(kernel::kDecayRe)[m] = decay;
    row(kernel::kDecayIm)[m] = im / (2 * decay);
  }
}

// A table of the roots that are listed as open.
template <class T>
kernel::Table<T> ModeSearch<T>::gather() {
  const std::size_t stride = padded<T>(open_.size());
  const int count = static_cast<int>(open_.size());
  if (count > 0) open_.resize(stride, open_.back());
  table_.resize(std::max(table_.size(), stride * kernel::kRootRows));
  for (const int index :
       {kernel::kRootRe, kernel::kRootIm, kernel::kDecayRe, kernel::kDecayIm, kernel::kGap}) {
    const T* from = row(index);
    T* to = table_.data() + index * stride;
    for (std::size_t i = 0; i < stride; ++i) to[i] = from[open_[i]];
  }
  return {.values = table_.data(), .stride = static_cast<std::ptrdiff_t>(stride), .count = count};
}

// The damping beyond which a root is dead.
template <class T>
T ModeSearch<T>::deadly() {
  T least = std::numeric_limits<T>::max();
  for (std::size_t m = 0; m < brackets_.size(); ++m) {
    if (row(kernel::kDecayRe)[m] > 0) least = std::min(least, -row(kernel::kRootIm)[m]);
  }
  return std::max(least, T(0)) + static_cast<T>(goal_.dead);
}

template <class T>
bool ModeSearch<T>::converge(const kernel::Chain<T>& chain, double share, int passes) {
  guesses_ = roots_;
  const int count = static_cast<int>(brackets_.size());
  const T limit = deadly();
  kernel::Neighbours<T> all{.re = row(kernel::kRootRe),
                            .im = row(kernel::kRootIm),
                            .count = count,
                            .edge = cutoff_,
                            .water_phase = 0,
                            .water_excess = 0};
  for (const auto& element : std::span(chain.elements, chain.floor)) {
    all.water_phase += element.phase;
    all.water_excess += element.phase * element.excess;
  }
  all.water_excess /= all.water_phase;
  if (count == goal_.most && count > 1) {
    all.edge = std::min(cutoff_, (3 * all.re[count - 1] - all.re[count - 2]) / 2);
  }
  open_.resize(count);
  std::iota(open_.begin(), open_.end(), 0);
  for (int pass = 0; pass < passes && !open_.empty(); ++pass) {
    const kernel::Table<T> table = gather();
    active_kernels().in<T>().modes.refine(chain, table, all);
    std::size_t left = 0;
    for (int i = 0; i < table.count; ++i) {
      const int m = open_[i];
      const T re = row(kernel::kRootRe)[m] = table.row(kernel::kRootRe)[i];
      const T im = row(kernel::kRootIm)[m] = table.row(kernel::kRootIm)[i];
      const T a = row(kernel::kDecayRe)[m] = table.row(kernel::kDecayRe)[i];
      const T b = row(kernel::kDecayIm)[m] = table.row(kernel::kDecayIm)[i];
      // The branch point and the leaky roots are neighbours too. And far from any root, the step
      // is about the spacing of the modes over pi.
      const T gap = row(kernel::kGap)[m] =
          std::min({table.row(kernel::kGap)[i], 4 * (a * a + b * b), spacing(re, im)});
      const T wanted = static_cast<T>(-im > limit && !goal_.all ? kRoughShare : share) * gap;
      open_[left] = m;
      left += !(table.row(kernel::kLastStep)[i] <= std::max(wanted, blur(re)));
    }
    open_.resize(left);
  }
  return open_.empty();
}

// That of the modes, had the guide one speed throughout.
template <class T>
T ModeSearch<T>::spacing(T re, T im) const {
  const T finest = std::numbers::pi_v<T> / total_phase_;
  return 2 * finest * (std::sqrt(std::abs(re) + std::abs(im)) + finest);
}

// Whether a root has gone far from its guess. Among the trapped roots that does no harm, since they
// only change places. But near cut-off it may have found a leaky one instead.
template <class T>
bool ModeSearch<T>::strayed(bool anywhere) {
  const std::size_t count = brackets_.size();
  const T limit = deadly();
  for (std::size_t m = 0; m < count; ++m) {
    const T re = row(kernel::kRootRe)[m];
    const T im = row(kernel::kRootIm)[m];
    const T moved = std::abs(re - guesses_[m]) + std::abs(im - guesses_[count + m]);
    const T apart = spacing(re, im);
    const bool proper = row(kernel::kDecayRe)[m] > 0;
    const bool live = goal_.all || (proper && -im < limit);
    if ((anywhere || !proper || re > cutoff_ - apart) &&
        moved > (live || anywhere ? apart / 2 : 2 * apart)) {
      return true;
    }
  }
  return false;
}

// The eigenvalue moves nearly in a straight line, and near cut-off the decay rate does.
template <class T>
void ModeSearch<T>::extrapolate(T ratio, T half_space_loss) {
  const std::size_t count = brackets_.size();
  const std::complex<T> branch(cutoff_, -half_space_loss);
  for (std::size_t m = 0; m < count; ++m) {
    const auto at = [&](const std::vector<T>& from, int index) {
      return std::complex<T>(from[index * count + m], from[(index + 1) * count + m]);
    };
    const auto change = [&](int index) { return (at(last_, index) - at(older_, index)) * ratio; };
    auto e = at(last_, kernel::kRootRe) + change(kernel::kRootRe);
    auto decay = at(last_, kernel::kDecayRe) + change(kernel::kDecayRe);
    if (std::norm(decay) < 16 * std::norm(change(kernel::kDecayRe))) {
      e = branch - decay * decay;
    } else {
      const auto root = std::sqrt(branch - e);
      decay = std::norm(root - decay) < std::norm(root + decay) ? root : -root;
    }
    row(kernel::kRootRe)[m] = e.real();
    row(kernel::kRootIm)[m] = e.imag();
    row(kernel::kDecayRe)[m] = decay.real();
    row(kernel::kDecayIm)[m] = decay.imag();
  }
}

// Turns the loss up in steps, each so short that no root strays.
template <class T>
bool ModeSearch<T>::follow(const kernel::Chain<T>& chain) {
  constexpr T kShortest = T(1) / 1024;
  constexpr int kStepPasses = 4;
  weakened_.assign(chain.elements, chain.elements + chain.count + 1);
  kernel::Chain<T> weak = chain;
  weak.elements = weakened_.data();
  start(chain, 0);
  last_ = roots_;
  T last_step = 0;
  for (T loss = 0, step = T(0.25); loss < 1;) {
    step = std::min(step, 1 - loss);
    for (int i = 0; i <= chain.count; ++i)
      weakened_[i].loss = (loss + step) * chain.elements[i].loss;
    weak.expansion.loss = (loss + step) * chain.expansion.loss;
    if (loss == 0) {
      start(chain, step);
    } else {
      extrapolate(step / last_step, weakened_.back().loss);
    }
    const bool forced = step <= kShortest;
    const bool found = converge(weak, kRoughShare, forced ? kMostPasses : kStepPasses);
    if (forced && !found) return false;
    if (!forced && (!found || strayed(true))) {
      step /= 2;
      continue;
    }
    older_.swap(last_);
    last_ = roots_;
    loss += last_step = step;
    step *= T(1.5);
  }
  return converge(chain, goal_.share, kMostPasses);
}

template <class T>
kernel::Table<T> ModeSearch<T>::roots() {
  const T limit = deadly();
  open_.clear();
  for (int m = 0; m < static_cast<int>(brackets_.size()); ++m) {
    // Loss can push a mode through cut-off, to where it grows with depth.
    if (goal_.all || (row(kernel::kDecayRe)[m] > 0 && -row(kernel::kRootIm)[m] < limit)) {
      open_.push_back(m);
    }
  }
  return gather();
}

template class ModeSearch<float>;
template class ModeSearch<double>;

}  // namespace geoacoustic
