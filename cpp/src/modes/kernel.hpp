// The mode kernel, for any number type of simd/arithmetic.hpp. Each lane finds one mode at one
// frequency.
//
// With k0 = omega / c0 for a reference speed c0, a medium has the excess n = (c0 / c)^2 - 1, and a
// mode the eigenvalue e = 1 - (k / k0)^2. Pressure p and upward flux v = -p' / (k0 density) cross a
// layer of phase thickness a = k0 h by the matrix [[C, density a S], [-(n + e) a S / density, C]],
// where C = cos(sqrt x), S = sin(sqrt x) / sqrt x and x = a^2 (n + e). The solution that decays
// into the half-space is carried up; it is a mode if p = 0 at the surface. By Sturm's theorem its
// zeros count the modes below e, so each root is bracketed and none can be missed or repeated.
#pragma once

#include <cstddef>
#include <numbers>

#include "simd/arithmetic.hpp"

namespace geoacoustic::kernel {

inline constexpr int kTrendTerms = 5;
inline constexpr double kNegligible =
    1e-20;  // keeps roots and products clear of zero and subnormals
inline constexpr int kSlabsPerRescaling = 4;  // over which a float cannot overflow
// Under a barrier a solution can cancel to nothing, so this much of its derivative counts as size.
inline constexpr double kSlopeShare = 1e-6;
// The least square of a vertical wavenumber by which a phase is scaled, at a turning point.
inline constexpr double kLeastVertical = 1e-5;

template <class T>
struct Slab {
  T thickness, excess, density, lightness;  // density is relative to the water's
  T trend[kTrendTerms];                     // of the excess, in powers of the tone
};

template <class T>
GEOACOUSTIC_INLINE Slab<T> make_slab(double thickness, double excess, double density) {
  return {static_cast<T>(thickness),
          static_cast<T>(excess),
          static_cast<T>(density),
          1 / static_cast<T>(density),
          {}};
}

// From the half-space up to the surface.
template <class T>
struct Guide {
  const Slab<T>* slabs;
  int count;
  T lowest;            // no eigenvalue lies below this
  T depth;             // of the water
  int dispersive = 0;  // how many of the slabs may have a trend
  T tone_per_log = 0;  // d(tone) / d ln(frequency)
  T tolerance = 0;     // on the group speed, over c0
  T blur = 0;          // of an eigenvalue, from the steps that stand in for gradients
};

// A lane's frequency, as the reference wavenumber and as a place in the plan's band.
template <class V>
struct Frequency {
  V k0, tone;
};

template <class V>
struct Excess {
  V value, slope;  // in ln(frequency)
};

template <class V>
GEOACOUSTIC_INLINE Excess<V> excess_at(const Guide<Scalar<V>>& guide, int i, const V& tone) {
  const Slab<Scalar<V>>& slab = guide.slabs[i];
  V value = constant<V>(0);
  V slope = constant<V>(0);
  if (i >= guide.dispersive) return {V(slab.excess), slope};
  for (int term = kTrendTerms - 1; term >= 0; --term) {
    value = value + V(slab.trend[term]);
    slope = Lanes<V>::fma(slope, tone, value);
    value = value * tone;
  }
  return {value + V(slab.excess), slope * V(guide.tone_per_log)};
}

template <class V>
struct Transfer {
  V cosine, sine;              // C and S, both times one positive or negative factor
  V cosine_slope, sine_slope;  // in x
  V half_turns;                // the whole number of them that was taken out of the phase
  V sense;                     // the sign of what is left of it
  V determinant;
};

template <class V, class... Rest>
GEOACOUSTIC_INLINE V power_series(const V& x, double first, Rest... rest) {
  if constexpr (sizeof...(rest) == 0) {
    return constant<V>(first);
  } else {
    return Lanes<V>::fma(power_series(x, rest...), x, constant<V>(first));
  }
}

// Where the wave is evanescent, the matrix is divided by cosh, so that nothing overflows.
template <class V>
GEOACOUSTIC_INLINE Transfer<V> transfer(const V& x) {
  using L = Lanes<V>;
  const V zero = constant<V>(0);
  const V one = constant<V>(1);
  const V half = constant<V>(0.5);
  const V size = L::max(L::abs(x), constant<V>(kNegligible));
  const V inverse = L::rsqrt(size);
  const V root = size * inverse;
  constexpr double kThin = kSingle<V> ? 0.1 : 1e-3;  // below it, the slopes would cancel
  const V thin = size - constant<V>(kThin);          // negative where series must serve
  Transfer<V> m{one, one, zero, zero, zero, one, one};
  if (L::any_negative(-x - constant<V>(1e-30))) {
    const V turns = root * constant<V>(std::numbers::inv_pi);
    m.half_turns = L::if_negative(x, zero, L::round(turns));
    const V left = turns - m.half_turns;
    const V square = -left * left;
    m.cosine = series<0, 2, kSingle<V> ? 12 : 20>(square);
    m.sine = series<1, 2, kSingle<V> ? 11 : 21>(square) * left * inverse;
    m.sense = L::if_negative(left, -one, one);
    m.cosine_slope = -half * m.sine;
    m.sine_slope = L::if_negative(thin, power_series(x, -1.0 / 6, 1.0 / 60, -1.0 / 1680),
                                  half * (m.cosine - m.sine) * inverse * inverse);
  }
  if (L::any_negative(x)) {
    const V decay = power_of_two(root * constant<V>(-2 * std::numbers::log2e));  // exp(-2 root)
    const V share = L::reciprocal(one + decay);
    const V series_sine = power_series(x, 1, 1.0 / 3, 2.0 / 15, 17.0 / 315, 62.0 / 2835);
    const V sine = L::if_negative(thin, series_sine, (one - decay) * share * inverse);
    const V slope =
        L::if_negative(thin, power_series(x, 1.0 / 3, 4.0 / 15, 17.0 / 105, 248.0 / 2835),
                       half * L::fnma(one - sine, inverse * inverse, sine * sine));
    m.cosine = L::if_negative(x, one, m.cosine);
    m.sine = L::if_negative(x, sine, m.sine);
    m.cosine_slope = L::if_negative(x, zero, m.cosine_slope);
    m.sine_slope = L::if_negative(x, slope, m.sine_slope);
    m.determinant = L::if_negative(x, constant<V>(4) * decay * share * share, one);
  }
  return m;
}

template <class V>
struct Motion {
  V p, v;
};

template <class V>
GEOACOUSTIC_INLINE V wronskian(const Motion<V>& at, const Motion<V>& change) {
  return Lanes<V>::fnma(at.p, change.v, at.v * change.p);
}

template <class V>
struct Shot {
  Motion<V> at, by_eigenvalue, by_log_frequency;  // at the surface
  V zeros;
};

// How one medium moves the Wronskian just above it, and what share of that from below it passes on.
template <class V>
struct Influence {
  V by_excess, by_log_density, by_thickness, passed;
};

// With `Record`, fills in the influences of the lowest `recorded` media, and one more entry with
// what the rest pass on.
template <bool Record, class V>
GEOACOUSTIC_INLINE Shot<V> shoot(const Guide<Scalar<V>>& guide, const Frequency<V>& frequency,
                                 const V& e, Influence<V>* influences = nullptr, int recorded = 0) {
  using L = Lanes<V>;
  const V zero = constant<V>(0);
  const V one = constant<V>(1);
  const V& k0 = frequency.k0;
  const Excess<V> base = excess_at(guide, 0, frequency.tone);
  const V decay_squared = L::max(-base.value - e, constant<V>(1e-24));  // finite at cut-off
  const V floor = L::rsqrt(decay_squared) * V(guide.slabs[0].lightness);
  Shot<V> s{{one, decay_squared * floor}, {zero, constant<V>(-0.5) * floor}, {zero, zero}, zero};
  s.by_log_frequency.v = s.by_eigenvalue.v * base.slope;
  if constexpr (Record) {
    influences[0] = {-s.by_eigenvalue.v, s.at.v, zero, one};
    influences[recorded].passed = one;
  }
  for (int i = 1; i < guide.count; ++i) {
    const Slab<Scalar<V>>& slab = guide.slabs[i];
    const V phase = k0 * V(slab.thickness);
    const V phase_squared = phase * phase;
    const Excess<V> excess = excess_at(guide, i, frequency.tone);
    const V vertical = e + excess.value;
    const Transfer<V> m = transfer(phase_squared * vertical);
    const V heavy = phase * V(slab.density);
    const V light = phase * V(slab.lightness);
    const V upper = heavy * m.sine;
    const V lower = light * vertical * m.sine;
    const auto cross = [&](const Motion<V>& from, const Motion<V>& added) {
      return Motion<V>{L::fma(m.cosine, from.p, L::fma(upper, from.v, added.p)),
                       L::fma(m.cosine, from.v, L::fnma(lower, from.p, added.v))};
    };
    const Motion<V> below = s.at;
    const V cosine_slope = m.cosine_slope * phase_squared;
    const V sine_slope = m.sine_slope * phase_squared;
    const Motion<V> by_excess{
        L::fma(cosine_slope, below.p, heavy * sine_slope * below.v),
        L::fnma(light * L::fma(vertical, sine_slope, m.sine), below.p, cosine_slope * below.v)};
    s.at = {L::fma(m.cosine, below.p, upper * below.v),
            L::fnma(lower, below.p, m.cosine * below.v)};
    Motion<V> by_log_phase{heavy * s.at.v, -light * vertical * s.at.p};
    if (i < guide.dispersive) {
      by_log_phase = {L::fma(by_excess.p, excess.slope, by_log_phase.p),
                      L::fma(by_excess.v, excess.slope, by_log_phase.v)};
    }
    s.by_eigenvalue = cross(s.by_eigenvalue, by_excess);
    s.by_log_frequency = cross(s.by_log_frequency, by_log_phase);
    const V crossed = L::if_negative(s.at.p, one, zero) - L::if_negative(below.p, one, zero);
    s.zeros = L::fma(L::abs(crossed), m.sense, s.zeros + m.half_turns);

    V shrink = one;
    if (i % kSlabsPerRescaling == 0) {
      shrink = L::reciprocal(L::abs(s.at.p) + L::abs(s.at.v) +
                             constant<V>(kSlopeShare) *
                                 (L::abs(s.by_eigenvalue.p) + L::abs(s.by_eigenvalue.v)));
    }
    if constexpr (Record) {
      const V square = shrink * shrink;
      if (i < recorded) {
        influences[i] = {wronskian(s.at, by_excess) * square,
                         L::fnma(m.determinant, below.p * below.v, s.at.p * s.at.v) * square,
                         k0 *
                             L::fma(V(slab.density) * s.at.v, s.at.v,
                                    V(slab.lightness) * vertical * s.at.p * s.at.p) *
                             square,
                         m.determinant * square};
      } else {
        influences[recorded].passed =
            L::max(influences[recorded].passed * m.determinant * square, constant<V>(kNegligible));
      }
    }
    if (i % kSlabsPerRescaling == 0) {
      s.at = {s.at.p * shrink, s.at.v * shrink};
      s.by_eigenvalue = {s.by_eigenvalue.p * shrink, s.by_eigenvalue.v * shrink};
      s.by_log_frequency = {s.by_log_frequency.p * shrink, s.by_log_frequency.v * shrink};
    }
  }
  return s;
}

// To within 0.005, with the right slope at zero.
template <class V>
GEOACOUSTIC_INLINE V rough_arctangent(const V& y, const V& x) {
  using L = Lanes<V>;
  const V bend = constant<V>(0.28);  // atan(t) is about t / (1 + 0.28 t^2)
  const V steep = x * x - y * y;
  const V angle =
      x * y / L::if_negative(steep, L::fma(bend * x, x, y * y), L::fma(bend * y, y, x * x));
  const V right = constant<V>(std::numbers::pi / 2);
  return L::if_negative(steep, L::if_negative(x * y, -right, right) - angle, angle);
}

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
inline constexpr double kSlownessSpread = 0.3;  // between the modes of two ducts, times c0
inline constexpr double kSafety = 3;            // on errors that two shots only estimate
inline constexpr double kLeastCloseness = 200;  // roots on both sides can hide each other

// Where to start from cold: a rigid guide's mode, made 10% less steep by a seabed that yields.
template <class V>
GEOACOUSTIC_INLINE V first_guess(const Guide<Scalar<V>>& guide, const V& k0, const V& mode,
                                 const V& cutoff) {
  constexpr double kOffset = 0.2;       // of the mode's number: between a soft and a rigid floor
  constexpr double kBelowCutOff = 0.1;  // of the range of e
  const V vertical =
      (mode - constant<V>(kOffset)) * constant<V>(0.907 * std::numbers::pi) / (k0 * V(guide.depth));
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
    const V discord = L::abs(span + newton - last_newton) - constant<V>(3) * rounding;
    closeness = L::if_negative(paired, L::max(closeness, discord * L::reciprocal(reach * reach)),
                               closeness);
    const V steepest = L::max(L::abs(trend), closeness * constant<V>(kSlownessSpread));
    const V allowed = V(guide.tolerance) * slowness * slowness;
    const V miss = L::if_negative(hit, L::abs(last_newton), size);
    const V near = L::max(L::fma(miss * constant<V>(kSafety), steepest, -allowed),
                          miss - constant<V>(kNearCutOff) * (cutoff - e));
    const V settled = L::max(L::max(apt, paired), L::min(near, miss - constant<V>(4) * rounding));
    const V squeezed = L::max(exists, high - low - rounding);
    const V error = L::fma(steepest, L::fma(constant<V>(kSafety), rounding, V(guide.blur)),
                           constant<V>(4) * epsilon * secant);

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

    const V by_phase = phase_step(s, mode, e + V(guide.slabs[guide.count - 1].excess));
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
  int row, slab;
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
