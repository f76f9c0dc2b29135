// A trial mode without loss, for any number type of numerics/arithmetic.hpp. Each lane has one at
// one frequency.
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

#include "numerics/arithmetic.hpp"

namespace geoacoustic::kernel {

inline constexpr int kTrendTerms = 5;
inline constexpr double kNegligible =
    1e-20;                                  // keeps roots and products clear of zero and subnormals
inline constexpr double kAtCutOff = 1e-24;  // a squared decay that keeps the slopes finite there
inline constexpr int kSublayersPerRescaling = 4;  // over which a float cannot overflow
// Under a barrier a solution can cancel to nothing, so this much of its derivative counts as size.
inline constexpr double kSlopeShare = 1e-6;
// The least square of a vertical wavenumber by which a phase is scaled, at a turning point.
inline constexpr double kLeastVertical = 1e-5;

template <class T>
struct ModeLayer {
  T thickness, excess, density, lightness;  // density is relative to the water's
  T trend[kTrendTerms];                     // of the excess, in powers of the tone
};

template <class T>
GEOACOUSTIC_INLINE ModeLayer<T> mode_layer(double thickness, double excess, double density) {
  return {static_cast<T>(thickness),
          static_cast<T>(excess),
          static_cast<T>(density),
          1 / static_cast<T>(density),
          {}};
}

// From the half-space up to the surface.
template <class T>
struct Guide {
  const ModeLayer<T>* sublayers;
  int count;
  T lowest;            // no eigenvalue lies below this
  T depth;             // of the water
  int dispersive = 0;  // how many of the sublayers may have a trend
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
  const ModeLayer<Scalar<V>>& sublayer = guide.sublayers[i];
  V value = constant<V>(0);
  V slope = constant<V>(0);
  if (i >= guide.dispersive) return {V(sublayer.excess), slope};
  for (int term = kTrendTerms - 1; term >= 0; --term) {
    value = value + V(sublayer.trend[term]);
    slope = Lanes<V>::fma(slope, tone, value);
    value = value * tone;
  }
  return {value + V(sublayer.excess), slope * V(guide.tone_per_log)};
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
    m.sine_slope = L::if_negative(thin, polynomial(x, -1.0 / 6, 1.0 / 60, -1.0 / 1680),
                                  half * (m.cosine - m.sine) * inverse * inverse);
  }
  if (L::any_negative(x)) {
    const V decay = power_of_two(root * constant<V>(-2 * std::numbers::log2e));  // exp(-2 root)
    const V share = L::reciprocal(one + decay);
    const V series_sine = polynomial(x, 1, 1.0 / 3, 2.0 / 15, 17.0 / 315, 62.0 / 2835);
    const V sine = L::if_negative(thin, series_sine, (one - decay) * share * inverse);
    const V slope = L::if_negative(thin, polynomial(x, 1.0 / 3, 4.0 / 15, 17.0 / 105, 248.0 / 2835),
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
  const V decay_squared = L::max(-base.value - e, constant<V>(kAtCutOff));
  const V floor = L::rsqrt(decay_squared) * V(guide.sublayers[0].lightness);
  Shot<V> s{{one, decay_squared * floor}, {zero, constant<V>(-0.5) * floor}, {zero, zero}, zero};
  s.by_log_frequency.v = s.by_eigenvalue.v * base.slope;
  if constexpr (Record) {
    influences[0] = {-s.by_eigenvalue.v, s.at.v, zero, one};
    influences[recorded].passed = one;
  }
  for (int i = 1; i < guide.count; ++i) {
    const ModeLayer<Scalar<V>>& sublayer = guide.sublayers[i];
    const V phase = k0 * V(sublayer.thickness);
    const V phase_squared = phase * phase;
    const Excess<V> excess = excess_at(guide, i, frequency.tone);
    const V vertical = e + excess.value;
    const Transfer<V> m = transfer(phase_squared * vertical);
    const V heavy = phase * V(sublayer.density);
    const V light = phase * V(sublayer.lightness);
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
    if (i % kSublayersPerRescaling == 0) {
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
                             L::fma(V(sublayer.density) * s.at.v, s.at.v,
                                    V(sublayer.lightness) * vertical * s.at.p * s.at.p) *
                             square,
                         m.determinant * square};
      } else {
        influences[recorded].passed =
            L::max(influences[recorded].passed * m.determinant * square, constant<V>(kNegligible));
      }
    }
    if (i % kSublayersPerRescaling == 0) {
      s.at = {s.at.p * shrink, s.at.v * shrink};
      s.by_eigenvalue = {s.by_eigenvalue.p * shrink, s.by_eigenvalue.v * shrink};
      s.by_log_frequency = {s.by_log_frequency.p * shrink, s.by_log_frequency.v * shrink};
    }
  }
  return s;
}

}  // namespace geoacoustic::kernel
