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

#include "modes/kernels.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr int kMostPasses = 100;
constexpr int kDirectPasses = 16;  // after which following the roots is likely to be quicker
constexpr double kMostModes = 10'000;
constexpr double kRoughShare = 0.1;  // of the gap: Newton's method converges safely from there

constexpr double kDecisive =
    0.25;  // of a bracket: after a shorter step, its other end adds nothing
// A second try, for a root near cut-off that all but meets one that is not followed.
constexpr double kFineShare = 0.003;
constexpr double kFineStep = 1.0 / 32;

// The rounding error of an eigenvalue.
template <class T>
T blur(T e) {
  return (std::abs(e) + T(0.02)) * (8 * std::numeric_limits<T>::epsilon());
}

// What loss takes from the real part of an excess: eta^2 in (1 + i eta)^2.
template <class T>
T real_shift(const kernel::Element<T>& element) {
  const T real = 1 + element.excess;
  const T squared = element.loss * element.loss;
  return squared / (2 * (std::sqrt(real * real + squared) + real));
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
  lanes_ = mode_kernels().in<T>().lanes;
  const kernel::Chain<T> lossless = weakened(chain, 1, 0);
  scan(lossless);
  for (int pass = 0; pass < kMostPasses && aim(pass); ++pass) {
    const std::size_t first = trials_.size();
    shoot(lossless);
    narrow(first);
  }
  if (brackets_.empty()) return true;
  start(chain, 1);
  return (converge(chain, goal.share, kDirectPasses) && !strayed(false)) ||
         follow(chain, kRoughShare, 1) || follow(chain, kFineShare, T(kFineStep));
}

template <class T>
T ModeSearch<T>::trapped(const kernel::Chain<T>& chain) {
  const kernel::Chain<T> lossless = weakened(chain, 1, 0);
  meeting_ = 1;
  points_.assign(1, -lossless.elements[chain.count].excess);
  shoot(lossless);
  return static_cast<T>(trials_.back().below) + trials_.back().turns;
}

// A copy with shares of the imaginary part that loss adds to each excess, and of the real part.
template <class T>
kernel::Chain<T> ModeSearch<T>::weakened(const kernel::Chain<T>& chain, T loss, T slowing) {
  weakened_.assign(chain.elements, chain.elements + chain.count + 1);
  for (kernel::Element<T>& element : weakened_) {
    if (element.loss == 0) continue;
    element.excess += (1 - slowing) * real_shift(element);
    element.loss *= loss;
  }
  kernel::Chain<T> weak = chain;
  weak.elements = weakened_.data();
  weak.expansion.loss *= loss;
  return weak;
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
  require(expected <= kMostModes || goal_.most <= 2 * kMostModes,
          "there are more than 10,000 modes. Check the units (Hz, m), or ask for fewer");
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
  mode_kernels().in<T>().shoot(chain, meeting_, table);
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
  const bool low_first = low.below == mode && (low.turns > T(0.5) || high.below != mode + 1);
  for (const Trial* end : {low_first ? &low : &high, low_first ? &high : &low}) {
    if (end->below < 0) continue;
    if (own.doubt < T(kDecisive) * (high.e - low.e)) break;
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
  const T shift = loss * loss * real_shift(elements.back());
  const T shift_per_damping = shift > 0 ? shift / (loss * elements.back().loss) : 0;
  T last = -std::numeric_limits<T>::infinity();
  for (std::size_t m = 0; m < brackets_.size(); ++m) {
    // Two roots at one point would not repel each other.
    last = std::max(brackets_[m].estimate, last + blur(brackets_[m].estimate));
    const T guess = brackets_[m].damping;
    const T damping = loss * (guess > least.loss ? std::min(guess, most.loss) : least.loss);
    const T e = std::min(last + damping * shift_per_damping, cutoff_ + shift);
    const T re = std::max(cutoff_ + shift - e, blur(e) * blur(e));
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
  const bool whole = open_.size() == brackets_.size();
  if (!whole && count > 0) open_.resize(stride, open_.back());
  table_.resize(std::max(table_.size(), stride * kernel::kRootRows));
  for (const int index :
       {kernel::kRootRe, kernel::kRootIm, kernel::kDecayRe, kernel::kDecayIm, kernel::kGap}) {
    const T* from = row(index);
    T* to = table_.data() + index * stride;
    if (whole) {
      std::fill(std::copy_n(from, count, to), to + stride, count > 0 ? from[count - 1] : 0);
    } else {
      for (std::size_t i = 0; i < stride; ++i) to[i] = from[open_[i]];
    }
  }
  return {.values = table_.data(), .stride = static_cast<std::ptrdiff_t>(stride), .count = count};
}

template <class T>
const kernel::Cluster<T>* ModeSearch<T>::clusters() {
  constexpr std::size_t kSize = kernel::kClusterSize;
  constexpr T kReach = 4;  // radii, beyond which the centre serves to 2%
  if (brackets_.size() < 4 * kSize) return nullptr;
  clusters_.clear();
  for (std::size_t first = 0; first + kSize <= brackets_.size(); first += kSize) {
    const T* re = row(kernel::kRootRe) + first;
    const T* im = row(kernel::kRootIm) + first;
    const std::complex<T> centre(std::reduce(re, re + kSize) / kSize,
                                 std::reduce(im, im + kSize) / kSize);
    T squared = 0;
    for (std::size_t i = 0; i < kSize; ++i) {
      squared = std::max(squared, std::norm(std::complex<T>(re[i], im[i]) - centre));
    }
    clusters_.push_back(
        {.re = centre.real(), .im = centre.imag(), .reach_squared = kReach * kReach * squared});
  }
  return clusters_.data();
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
                            .clusters = nullptr,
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
    all.clusters = clusters();
    mode_kernels().in<T>().refine(chain, table, all);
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
void ModeSearch<T>::extrapolate(T ratio) {
  const std::size_t count = brackets_.size();
  const std::complex<T> branch(-weakened_.back().excess, -weakened_.back().loss);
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
bool ModeSearch<T>::follow(const kernel::Chain<T>& chain, double share, T longest) {
  constexpr T kFirst = 0.25;
  constexpr T kGrowth = 1.5;
  constexpr T kShortest = T(1) / 1024;  // roots that truly meet cannot be told apart
  constexpr int kStepPasses = 4;
  start(chain, 0);
  last_ = roots_;
  T last_step = 0;
  for (T loss = 0, step = kFirst; loss < 1;) {
    step = std::min({step, longest, 1 - loss});
    const kernel::Chain<T> weak = weakened(chain, loss + step, (loss + step) * (loss + step));
    if (loss == 0) {
      start(chain, step);
    } else {
      extrapolate(step / last_step);
    }
    const bool forced = step <= kShortest;
    const bool found = converge(weak, share, forced ? kMostPasses : kStepPasses);
    if (forced && !found) return false;
    if (!forced && (!found || strayed(true))) {
      step /= 2;
      continue;
    }
    older_.swap(last_);
    last_ = roots_;
    loss += last_step = step;
    step *= kGrowth;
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
