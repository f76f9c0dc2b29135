// Finds a mode without loss, its group slowness, and the derivatives of that. The notation is that
// of transfer.hpp.
#pragma once

#include "modes/transfer.hpp"

namespace geoacoustic::kernel {

// Newton's step on the phase of the solution at the surface, which is nearly linear in the
// vertical wavenumber, and so reaches a mode of the water from far away.
template <class V>
GEOACOUSTIC_INLINE V phase_step(const Shot<V>& s, const V& mode, const V& vertical) {
  using L = Lanes<V>;
  const V squared = L::abs(vertical) + constant<V>(kLeastVertical);
  const V root = L::sqrt(squared);
  const V angle = rough_arctangent(root * s.at.p, s.at.v);
  const V turns = s.zeros - mode + L::if_negative(angle, constant<V>(1), constant<V>(0));
  const V step = -L::fma(turns, constant<V>(std::numbers::pi), angle) *
                 L::fma(squared * s.at.p, s.at.p, s.at.v * s.at.v) /
                 (root * wronskian(s.at, s.by_eigenvalue));
  const V curved = L::fma(step * step, constant<V>(0.25) / squared, step);
  return L::if_negative(L::abs(step) - constant<V>(2) * vertical, curved, step);
}

template <class V>
struct Root {
  V eigenvalue;  // the half-space's, past cut-off
  V slowness;    // of the group, times c0; or past cut-off, -1 - the number of modes
  V margin;      // negative if the slowness may miss the tolerance
};

inline constexpr int kMostShots = 200;          // bisection alone would end well before
inline constexpr int kFreeShots = 8;            // after which every second one bisects
inline constexpr double kLongestSecant = 1e-3;  // in e: shots farther apart tell nothing local
inline constexpr double kNearCutOff = 0.01;     // of the way there: the longest last step
inline constexpr double kRoundingFloor = 0.05;  // e is added to excesses of about this size
inline constexpr double kProbeSpan = 100;  // roundings: a span whose square stands out from them
inline constexpr double kSlownessSpread = 0.3;    // between the modes of two ducts, times c0
inline constexpr double kSafety = 3;              // on errors that two shots only estimate
inline constexpr double kRoundingsInDiscord = 3;  // one from each term of it
inline constexpr double kRoundingsInRoot = 4;     // a shorter step, or a smaller error, is noise
inline constexpr double kLeastCloseness = 200;    // roots on both sides can hide each other

// Where to start from cold: a rigid guide's mode, made 10% less steep by a seabed that yields.
template <class V>
GEOACOUSTIC_INLINE V first_guess(const Guide<Scalar<V>>& guide, const V& k0, const V& mode,
                                 const V& cutoff) {
  constexpr double kYielding = 0.907;
  constexpr double kOffset = 0.2;       // of the mode's number: between a soft and a rigid floor
  constexpr double kBelowCutOff = 0.1;  // of the range of e
  const V vertical = (mode - constant<V>(kOffset)) * constant<V>(kYielding * std::numbers::pi) /
                     (k0 * V(guide.depth));
  return Lanes<V>::min(vertical * vertical,
                       Lanes<V>::fma(V(guide.lowest) - cutoff, constant<V>(kBelowCutOff), cutoff));
}

// Starts from `start` if that is below cut-off. Masks are numbers here: negative means true.
//
// Off the root by a step, the slowness is wrong by that step's share of the way to the next root,
// times the difference of their slownesses. That root may be very near, if it lives under a fast
// layer. So two shots are compared. They give the slowness's slope in e, which corrects it. And
// their Newton steps disagree by the square of the longer over the gap to the next root. Both tell
// when to stop, and where rounding alone would miss the tolerance.
template <class V>
GEOACOUSTIC_INLINE Root<V> find_mode(const Guide<Scalar<V>>& guide, const Frequency<V>& frequency,
                                     const V& mode, const V& start) {
  using L = Lanes<V>;
  const V one = constant<V>(1);
  const V half = constant<V>(0.5);
  const V epsilon = constant<V>(kSingle<V> ? 1.2e-7 : 2.2e-16);
  const V cutoff = -excess_at(guide, 0, frequency.tone).value;
  V low(guide.lowest);
  V high = cutoff;
  V exists = one;
  V e = L::if_negative(start - cutoff, L::max(start, low),
                       first_guess(guide, frequency.k0, mode, cutoff));
  Root<V> found{cutoff, -one, one};
  V last_e = e + one;
  V last_slowness = one;
  V last_newton = one;
  V hit = one;
  V closeness = constant<V>(kLeastCloseness);  // the inverse of that gap
  V open = -one;
  for (int pass = 0; pass < kMostShots && L::any_negative(open); ++pass) {
    const Shot<V> s = shoot<false>(guide, frequency, e);
    const V above = mode - s.zeros - half;
    low = L::if_negative(above, low, e);
    high = L::if_negative(above, e, high);
    exists = L::min(exists, above);
    const V absent = L::if_negative(e - cutoff, one, L::if_negative(exists, one, -one));

    // Newton's step on p itself also finds a mode under a barrier, whose phase is a cliff. It
    // leads to this mode only from between its neighbours, and only down the right slope.
    const V inverse = one / s.by_eigenvalue.p;
    const V newton = -s.at.p * inverse;
    const V size = L::abs(newton);
    const V slope = L::if_negative(s.at.p, -s.by_eigenvalue.p, s.by_eigenvalue.p);
    const V apt = L::max(L::abs(above) - one, slope * above);

    const V secant = L::rsqrt(one - e);
    const V slowness = secant * L::fma(half * s.by_log_frequency.p, inverse, one - e);
    const V rounding = epsilon * (L::abs(e) + constant<V>(kRoundingFloor));
    const V span = e - last_e;
    const V paired = L::abs(span) - constant<V>(kLongestSecant);
    const V trend =
        (slowness - last_slowness) * span * L::reciprocal(L::max(span * span, rounding * rounding));
    const V reach = L::max(L::max(size, L::abs(last_newton)), rounding);
    const V discord =
        L::abs(span + newton - last_newton) - constant<V>(kRoundingsInDiscord) * rounding;
    closeness = L::if_negative(paired, L::max(closeness, discord * L::reciprocal(reach * reach)),
                               closeness);
    const V steepest = L::max(L::abs(trend), closeness * constant<V>(kSlownessSpread));
    const V allowed = V(guide.tolerance) * slowness * slowness;
    const V miss = L::if_negative(hit, L::abs(last_newton), size);
    const V near = L::max(L::fma(miss * constant<V>(kSafety), steepest, -allowed),
                          miss - constant<V>(kNearCutOff) * (cutoff - e));
    const V settled =
        L::max(L::max(apt, paired), L::min(near, miss - constant<V>(kRoundingsInRoot) * rounding));
    const V squeezed = L::max(exists, high - low - rounding);
    const V error = L::fma(steepest, L::fma(constant<V>(kSafety), rounding, V(guide.blur)),
                           constant<V>(kRoundingsInRoot) * epsilon * secant);

    const V step =
        L::if_negative(settled, L::if_negative(hit, last_newton - span, newton), constant<V>(0));
    const V margin = L::if_negative(settled, allowed - error, -one);
    found = {
        L::if_negative(open, L::if_negative(absent, cutoff, L::min(e + step, cutoff)),
                       found.eigenvalue),
        L::if_negative(open, L::if_negative(absent, -one - s.zeros, L::fma(trend, step, slowness)),
                       found.slowness),
        L::if_negative(open, L::if_negative(absent, one, margin), found.margin)};
    open = L::if_negative(L::min(L::min(settled, squeezed), absent), one, open);
    last_e = e;
    last_slowness = slowness;
    last_newton = newton;

    const V by_phase = phase_step(s, mode, e + V(guide.sublayers[guide.count - 1].excess));
    const V next = e + L::if_negative(L::max(apt, size - L::abs(by_phase)), newton, by_phase);
    const V fallback = L::if_negative(exists, half * (low + high), cutoff);
    // A NaN bisects too.
    const V chosen =
        pass >= kFreeShots && pass % 2 == 0
            ? fallback
            : L::if_negative(low - next, L::if_negative(next - high, next, fallback), fallback);
    // A shot that hits the root at once still needs a second, to compare with.
    const V probe = rounding * constant<V>(kProbeSpan);
    hit = L::max(L::max(apt, size - probe), L::max(e - cutoff, -paired));
    e = L::if_negative(open, L::if_negative(hit, e + newton - probe, chosen), e);
  }
  return found;
}

// Adds `weight` times each seabed medium's effect on k / k0, by first-order perturbation.
template <class V>
GEOACOUSTIC_INLINE void add_wavenumber_derivatives(const Guide<Scalar<V>>& guide, int media,
                                                   const Frequency<V>& frequency, const V& e,
                                                   const V& weight, Influence<V>* sums,
                                                   Influence<V>* influences) {
  using L = Lanes<V>;
  const Shot<V> s = shoot<true>(guide, frequency, e, influences, media);
  V share = influences[media].passed * weight * constant<V>(0.5) /
            (wronskian(s.at, s.by_eigenvalue) * L::sqrt(constant<V>(1) - e));
  for (int i = media - 1; i >= 0; --i) {
    sums[i].by_excess = L::fma(share, influences[i].by_excess, sums[i].by_excess);
    sums[i].by_log_density = L::fma(share, influences[i].by_log_density, sums[i].by_log_density);
    sums[i].by_thickness = L::fma(share, influences[i].by_thickness, sums[i].by_thickness);
    share = share * influences[i].passed;
    share = L::if_negative(L::abs(share) - constant<V>(kNegligible), constant<V>(0), share);
  }
}

// The same for the group slowness dk / d(omega), times c0, as a difference along the mode. The
// scratch holds one more than the media.
template <class V>
GEOACOUSTIC_INLINE void slowness_derivatives(const Guide<Scalar<V>>& guide, int media,
                                             const Frequency<V>& frequency, const V& eigenvalue,
                                             const V& slowness, Influence<V>* sums,
                                             Influence<V>* scratch) {
  using L = Lanes<V>;
  constexpr double kStep = 1e-3;  // in ln(frequency), each way
  const V zero = constant<V>(0);
  const V cosine = L::sqrt(constant<V>(1) - eigenvalue);
  const V drift = constant<V>(2) * cosine * (cosine - slowness);  // de / d ln(frequency)
  for (int i = 0; i < media; ++i) sums[i] = {zero, zero, zero, zero};
  for (int side = -1; side <= 1; side += 2) {
    const V stretch = constant<V>(1 + side * kStep);
    const Frequency<V> moved{frequency.k0 * stretch,
                             frequency.tone + constant<V>(side * kStep) * V(guide.tone_per_log)};
    const V highest = constant<V>(0.5) * (eigenvalue - excess_at(guide, 0, moved.tone).value);
    const V e = L::min(L::fma(drift, constant<V>(side * kStep), eigenvalue), highest);
    add_wavenumber_derivatives(guide, media, moved, e, stretch * constant<V>(side / (2 * kStep)),
                               sums, scratch);
  }
}

// Padded to whole vectors.
template <class T>
struct ModeLanes {
  int count;
  const T* k0;
  const T* tone;
  const T* mode;
  T* eigenvalue;  // where to start, and then the root
  T* slowness;
  T* margin;
};

template <class T>
struct ModeChange {
  int row, sublayer;
  T excess, log_density, thickness;
};

template <class T>
struct ModeChanges {
  const ModeChange<T>* changes;  // in the order of their rows
  int count;
  float* rows;
  std::ptrdiff_t row_stride;
  T* scratch;  // for 2 media + 1 influences
};

}  // namespace geoacoustic::kernel
