// The reflection kernel, for any number type of numerics/arithmetic.hpp.
// Slownesses are in units of the water's, so a node is the sine of a grazing angle.
#pragma once

#include <cstddef>

#include "numerics/arithmetic.hpp"

namespace geoacoustic::kernel {

// The most frequencies that share one pass through the layers: their state fills the registers.
inline constexpr int kMaxGroup = 5;

template <class T>
struct BandLayer {
  T excess_re, excess_im;  // slowness^2 - 1, at the centre frequency
  T slope_re, slope_im;    // half its derivative in ln(frequency)
  T lightness;             // the water's density over this medium's
  T turns;                 // 2 * thickness * centre frequency / water speed
  bool small_step;  // whether the phase between frequencies is within kSmallTurns at every node
};

// A seabed at evenly spaced frequencies.
template <class T>
struct Stack {
  const BandLayer<T>* fluids;
  int count;  // the half-space included
  int frequencies;
  T spacing;  // over the centre frequency
  bool dispersive;
};

// Arrays of complex values are rows of `stride`: the real parts, then the imaginary ones.
template <class T>
struct GroupView {
  int nodes, receivers;
  std::ptrdiff_t node_stride, receiver_stride;
  const T* vertical;  // the water's vertical slowness at each node
  const T* weights;   // by frequency, node and receiver; null if the nodes are the receivers
};

template <class V>
GEOACOUSTIC_INLINE Pair<V> load_pair(const Scalar<V>* from, std::ptrdiff_t stride) {
  return {Lanes<V>::load(from), Lanes<V>::load(from + stride)};
}

template <class V>
GEOACOUSTIC_INLINE void store_pair(Scalar<V>* to, std::ptrdiff_t stride, const Pair<V>& value) {
  Lanes<V>::store(to, value.re);
  Lanes<V>::store(to + stride, value.im);
}

// One medium, as a wave of a given horizontal slowness sees it.
template <class V>
struct Wave {
  Pair<V> vertical;    // q
  Pair<V> admittance;  // q / density
  Pair<V> drift;       // d ln(q) / d ln(frequency)
};

template <bool Dispersive, class V>
GEOACOUSTIC_INLINE Wave<V> wave_in(const BandLayer<Scalar<V>>& medium,
                                   const Pair<V>& water_squared) {
  const Pair<V> squared = Pair<V>{V(medium.excess_re), V(medium.excess_im)} + water_squared;
  const Pair<V> vertical = upper_root(squared);
  Pair<V> drift{constant<V>(0), constant<V>(0)};
  if constexpr (Dispersive) drift = Pair<V>{V(medium.slope_re), V(medium.slope_im)} / squared;
  return {vertical, vertical * V(medium.lightness), drift};
}

// The interface on top of a medium, and the way down through that and back, at the lowest
// frequency and as a step to the next.
template <class V>
struct Echo {
  Pair<V> local, local_step, phase, phase_step;
};

template <int Frequencies, bool Dispersive, class V>
GEOACOUSTIC_INLINE void describe_interface(const Wave<V>& above, const Wave<V>& below,
                                           const V& spacing, Echo<V>& echo) {
  echo.local = (above.admittance - below.admittance) / (above.admittance + below.admittance);
  if constexpr (Dispersive) {
    const Pair<V> one{constant<V>(1), constant<V>(0)};
    echo.local_step = (one - echo.local * echo.local) * (above.drift - below.drift) *
                      (spacing * constant<V>(0.5));
    echo.local = echo.local + echo.local_step * constant<V>(-0.5 * (Frequencies - 1));
  }
}

template <int Frequencies, bool Dispersive, class V>
GEOACOUSTIC_INLINE void describe_passage(const Wave<V>& wave, const BandLayer<Scalar<V>>& layer,
                                         const V& spacing, Echo<V>& echo) {
  const Pair<V> turns = wave.vertical * V(layer.turns);
  if constexpr (Frequencies == 1) {
    echo.phase = echo.phase_step = phasor(turns);
  } else {
    const Pair<V> step = (Dispersive ? multiply_add(turns, wave.drift, turns) : turns) * spacing;
    echo.phase = phasor(turns + step * constant<V>(-0.5 * (Frequencies - 1)));
    echo.phase_step = kSingle<V> && layer.small_step ? small_phasor(step) : phasor(step);
  }
}

// The plane-wave coefficient, by the recursion of Brekhovskikh and Godin from the half-space up:
//     R <- (r + R e) / (1 + r R e),   r = (Y1 - Y2) / (Y1 + Y2),   e = exp(2 i omega q h).
// It is stable because Im q >= 0 keeps |e| <= 1. R is carried as a fraction, to divide only once.
// The frequencies share each q and r, and their phases follow by recurrence. Dispersion enters to
// first order about the centre frequency.
template <class V, int Frequencies, bool Dispersive>
GEOACOUSTIC_INLINE void plane_wave(const GroupView<Scalar<V>>& group, const Stack<Scalar<V>>& stack,
                                   int node, Scalar<V>* at_nodes) {
  // A CPU takes each stage over several layers, whose long chains of arithmetic then overlap.
  // A CUDA thread has other threads for that.
  constexpr int kTogether = Lanes<V>::kCount > 1 ? 8 : 1;
  const Pair<V> zero{constant<V>(0), constant<V>(0)};
  const Pair<V> one{constant<V>(1), constant<V>(0)};
  const V spacing(stack.spacing);
  const Pair<V> water = load_pair<V>(group.vertical + node, group.node_stride);
  const Pair<V> water_squared = water * water;
  const auto wave = [&](int medium) GEOACOUSTIC_INLINE_LAMBDA {
    return medium >= 0 ? wave_in<Dispersive>(stack.fluids[medium], water_squared)
                       : Wave<V>{water, water, zero};
  };

  Wave<V> waves[kTogether + 1];
  Echo<V> echoes[kTogether];
  Pair<V> top[Frequencies];
  Pair<V> bottom[Frequencies];
  waves[kTogether] = wave(stack.count - 2);
  describe_interface<Frequencies, Dispersive>(waves[kTogether], wave(stack.count - 1), spacing,
                                              echoes[0]);
  GEOACOUSTIC_UNROLL
  for (int f = 0; f < Frequencies; ++f) {
    top[f] = echoes[0].local;
    bottom[f] = one;
    if constexpr (Dispersive) echoes[0].local = echoes[0].local + echoes[0].local_step;
  }
  for (int deepest = stack.count - 2; deepest >= 0; deepest -= kTogether) {
    const int count = kTogether == 1 || deepest >= kTogether ? kTogether : deepest + 1;
    waves[0] = waves[kTogether];
    for (int i = 1; i <= count; ++i) waves[i] = wave(deepest - i);
    for (int i = 0; i < count; ++i) {
      describe_passage<Frequencies, Dispersive>(waves[i], stack.fluids[deepest - i], spacing,
                                                echoes[i]);
      describe_interface<Frequencies, Dispersive>(waves[i + 1], waves[i], spacing, echoes[i]);
    }
    for (int i = 0; i < count; ++i) {
      Pair<V> local = echoes[i].local;
      Pair<V> phase = echoes[i].phase;
      GEOACOUSTIC_UNROLL
      for (int f = 0; f < Frequencies; ++f) {
        const Pair<V> returned = top[f] * phase;
        top[f] = multiply_add(local, bottom[f], returned);
        bottom[f] = multiply_add(local, returned, bottom[f]);
        phase = phase * echoes[i].phase_step;
        if constexpr (Dispersive) local = local + echoes[i].local_step;
      }
    }
    if (deepest < 8 || (kTogether == 1 && deepest % 8 != 0)) continue;
    GEOACOUSTIC_UNROLL
    for (int f = 0; f < Frequencies; ++f) {  // many strong contrasts would take these out of range
      top[f] = top[f] / bottom[f];
      bottom[f] = one;
    }
  }
  GEOACOUSTIC_UNROLL
  for (int f = 0; f < Frequencies; ++f) {
    store_pair(at_nodes + group.node_stride * 2 * f + node, group.node_stride, top[f] / bottom[f]);
  }
}

// The Sommerfeld integral for `Vectors` vectors of receivers: a fixed matrix times R at the nodes.
// The four real products have their own sums, so that no addition waits for another. `Rows` sets of
// values, which lie `apart`, share each load of the weights and fill consecutive rows.
template <class V, int Vectors, int Rows = 1>
GEOACOUSTIC_INLINE void sum_nodes(const GroupView<Scalar<V>>& group, int f, int row, int receiver,
                                  const Scalar<V>* at_nodes, Scalar<V>* at_receivers,
                                  std::ptrdiff_t apart = 0) {
  using L = Lanes<V>;
  const std::ptrdiff_t stride = group.receiver_stride;
  const Scalar<V>* weights = group.weights + stride * 2 * f * group.nodes + receiver;
  const Scalar<V>* values = at_nodes + group.node_stride * 2 * row;
  Pair<V> by_real[Vectors * Rows];
  Pair<V> by_imag[Vectors * Rows];
  GEOACOUSTIC_UNROLL
  for (int i = 0; i < Vectors * Rows; ++i)
    by_real[i] = by_imag[i] = {constant<V>(0), constant<V>(0)};
  for (int node = 0; node < group.nodes; ++node, weights += 2 * stride) {
    GEOACOUSTIC_UNROLL
    for (int i = 0; i < Vectors * Rows; ++i) {
      const Pair<V> w = load_pair<V>(weights + i % Vectors * L::kCount, stride);
      const V re(values[i / Vectors * apart + node]);
      const V im(values[i / Vectors * apart + group.node_stride + node]);
      by_real[i] = {L::fma(w.re, re, by_real[i].re), L::fma(w.im, re, by_real[i].im)};
      by_imag[i] = {L::fma(w.re, im, by_imag[i].re), L::fma(w.im, im, by_imag[i].im)};
    }
  }
  GEOACOUSTIC_UNROLL
  for (int i = 0; i < Vectors * Rows; ++i) {
    store_pair<V>(
        at_receivers + stride * 2 * (row + i / Vectors) + receiver + i % Vectors * L::kCount,
        stride, {by_real[i].re - by_imag[i].im, by_real[i].im + by_imag[i].re});
  }
}

template <class V>
GEOACOUSTIC_INLINE void add_power(const GroupView<Scalar<V>>& group, int f, int receiver,
                                  const Scalar<V>* field, Scalar<V>* power) {
  const std::ptrdiff_t stride = group.receiver_stride;
  const V added = norm(load_pair<V>(field + stride * 2 * f + receiver, stride));
  Lanes<V>::store(power + receiver, Lanes<V>::load(power + receiver) + added);
}

}  // namespace geoacoustic::kernel
