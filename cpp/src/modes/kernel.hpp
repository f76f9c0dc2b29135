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

#include <numbers>

#include "simd/arithmetic.hpp"

namespace geoacoustic::kernel {

inline constexpr int kTrendTerms = 5;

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
};

// A lane's frequency, as the reference wavenumber and as a place in the plan's band.
template <class V>
struct Pitch {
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

// Where the wave is evanescent, the matrix is divided by cosh, so that nothing overflows.
template <class V>
GEOACOUSTIC_INLINE Transfer<V> transfer(const V& x) {
  using L = Lanes<V>;
  const V zero = constant<V>(0);
  const V one = constant<V>(1);
  const V half = constant<V>(0.5);
  const V size = L::max(L::abs(x), constant<V>(1e-20));
  const V inverse = L::rsqrt(size);
  const V root = size * inverse;
  const V thin = size - constant<V>(kSingle<V> ? 1e-2 : 1e-4);  // negative where series must serve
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
    m.sine_slope = L::if_negative(thin, L::fma(x, constant<V>(1.0 / 60), constant<V>(-1.0 / 6)),
                                  half * (m.cosine - m.sine) * inverse * inverse);
  }
  if (L::any_negative(x)) {
    const V decay = power_of_two(root * constant<V>(-2.8853900817779268));  // exp(-2 root)
    const V share = L::reciprocal(one + decay);
    const V series_sine = L::fma(L::fma(x, constant<V>(2.0 / 15), constant<V>(1.0 / 3)), x, one);
    const V sine = L::if_negative(thin, series_sine, (one - decay) * share * inverse);
    const V slope = L::if_negative(thin, L::fma(x, constant<V>(4.0 / 15), constant<V>(1.0 / 3)),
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
GEOACOUSTIC_INLINE Shot<V> shoot(const Guide<Scalar<V>>& guide, const Pitch<V>& pitch, const V& e,
                                 Influence<V>* influences = nullptr, int recorded = 0) {
  using L = Lanes<V>;
  const V zero = constant<V>(0);
  const V one = constant<V>(1);
  const V& k0 = pitch.k0;
  const Excess<V> base = excess_at(guide, 0, pitch.tone);
  const V decay_squared = L::max(-base.value - e, constant<V>(1e-24));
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
    const Excess<V> excess = excess_at(guide, i, pitch.tone);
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
    if (i % 4 == 0) {
      shrink = L::reciprocal(L::abs(s.at.p) + L::abs(s.at.v) +
                             constant<V>(1e-6) *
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
            L::max(influences[recorded].passed * m.determinant * square, constant<V>(1e-20));
      }
    }
    if (i % 4 == 0) {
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
  const V bend = constant<V>(0.28);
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
  const V squared = L::abs(vertical) + constant<V>(1e-5);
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
};

// Starts from `start` if that is below cut-off, and else from a rigid guide's mode.
// Masks are numbers here: negative means true.
template <class V>
GEOACOUSTIC_INLINE Root<V> find_mode(const Guide<Scalar<V>>& guide, const Pitch<V>& pitch,
                                     const V& mode, const V& start) {
  using L = Lanes<V>;
  const V one = constant<V>(1);
  const V half = constant<V>(0.5);
  const V precision = constant<V>(kSingle<V> ? 1e-6 : 1e-13);
  const V cutoff = -excess_at(guide, 0, pitch.tone).value;
  const V ideal = (mode - constant<V>(0.2)) * constant<V>(2.85) / (pitch.k0 * V(guide.depth));
  V low(guide.lowest);
  V high = cutoff;
  V exists = one;
  V e = L::if_negative(start - cutoff, L::max(start, low),
                       L::min(ideal * ideal, L::fma(low - high, constant<V>(0.1), high)));
  Root<V> found{cutoff, -one};
  V open = -one;
  for (int pass = 0; pass < 200 && L::any_negative(open); ++pass) {
    const Shot<V> s = shoot<false>(guide, pitch, e);
    const V above = mode - s.zeros - half;
    low = L::if_negative(above, low, e);
    high = L::if_negative(above, e, high);
    exists = L::min(exists, above);

    // Newton's step on p itself also finds a mode under a barrier, whose phase is a cliff. It
    // leads to this mode only from between its neighbours, and only down the right slope.
    const V newton = -s.at.p / s.by_eigenvalue.p;
    const V slope = L::if_negative(s.at.p, -s.by_eigenvalue.p, s.by_eigenvalue.p);
    const V apt = L::max(L::abs(above) - one, slope * above);
    const V wanted = L::min(precision, constant<V>(0.003) * (cutoff - e));
    const V converged = L::min(L::max(apt, L::abs(newton) - wanted),
                               L::max(exists, high - low - constant<V>(0.25) * precision));
    const V absent = L::if_negative(e - cutoff, one, L::if_negative(exists, one, -one));

    const V root = L::if_negative(L::max(apt, L::abs(newton) - precision), e + newton, e);
    const V cosine = L::sqrt(one - root);
    const V slowness = L::fma(half / cosine, s.by_log_frequency.p / s.by_eigenvalue.p, cosine);
    found.eigenvalue = L::if_negative(open, L::if_negative(absent, cutoff, root), found.eigenvalue);
    found.slowness =
        L::if_negative(open, L::if_negative(absent, -one - s.zeros, slowness), found.slowness);
    open = L::if_negative(L::min(converged, absent), one, open);

    const V by_phase = phase_step(s, mode, e + V(guide.slabs[guide.count - 1].excess));
    const V next =
        e + L::if_negative(L::max(apt, L::abs(newton) - L::abs(by_phase)), newton, by_phase);
    const V fallback = L::if_negative(exists, half * (low + high), cutoff);
    // Late in a search, every second pass bisects, which bounds the work. A NaN bisects too.
    const V chosen =
        pass > 7 && pass % 2 == 0
            ? fallback
            : L::if_negative(low - next, L::if_negative(next - high, next, fallback), fallback);
    e = L::if_negative(open, chosen, e);
  }
  return found;
}

inline constexpr int kMaxModeMedia = 64;

// Adds `weight` times each seabed medium's effect on k / k0, by first-order perturbation.
template <class V>
GEOACOUSTIC_INLINE void add_wavenumber_derivatives(const Guide<Scalar<V>>& guide, int media,
                                                   const Pitch<V>& pitch, const V& e,
                                                   const V& weight, Influence<V>* sums) {
  using L = Lanes<V>;
  Influence<V> influences[kMaxModeMedia + 1];
  const Shot<V> s = shoot<true>(guide, pitch, e, influences, media);
  V share = influences[media].passed * weight * constant<V>(0.5) /
            (wronskian(s.at, s.by_eigenvalue) * L::sqrt(constant<V>(1) - e));
  for (int i = media - 1; i >= 0; --i) {
    sums[i].by_excess = L::fma(share, influences[i].by_excess, sums[i].by_excess);
    sums[i].by_log_density = L::fma(share, influences[i].by_log_density, sums[i].by_log_density);
    sums[i].by_thickness = L::fma(share, influences[i].by_thickness, sums[i].by_thickness);
    share = share * influences[i].passed;
    share = L::if_negative(L::abs(share) - constant<V>(1e-20), constant<V>(0), share);
  }
}

// The same for the group slowness dk / d(omega), times c0, as a difference along the mode.
template <class V>
GEOACOUSTIC_INLINE void slowness_derivatives(const Guide<Scalar<V>>& guide, int media,
                                             const Pitch<V>& pitch, const Root<V>& root,
                                             Influence<V>* sums) {
  using L = Lanes<V>;
  constexpr double kStep = 1e-3;  // in ln(frequency), each way
  const V zero = constant<V>(0);
  const V cosine = L::sqrt(constant<V>(1) - root.eigenvalue);
  const V drift = constant<V>(2) * cosine * (cosine - root.slowness);  // de / d ln(frequency)
  for (int i = 0; i < media; ++i) sums[i] = {zero, zero, zero, zero};
  for (int side = -1; side <= 1; side += 2) {
    const V stretch = constant<V>(1 + side * kStep);
    const Pitch<V> moved{pitch.k0 * stretch,
                         pitch.tone + constant<V>(side * kStep) * V(guide.tone_per_log)};
    const V highest = constant<V>(0.5) * (root.eigenvalue - excess_at(guide, 0, moved.tone).value);
    const V e = L::min(L::fma(drift, constant<V>(side * kStep), root.eigenvalue), highest);
    add_wavenumber_derivatives(guide, media, moved, e, stretch * constant<V>(side / (2 * kStep)),
                               sums);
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
};

template <class T>
struct ModeChange {
  int slab;
  T excess, log_density, thickness;
};

}  // namespace geoacoustic::kernel
