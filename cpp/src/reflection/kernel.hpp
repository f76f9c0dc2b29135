// The reflection kernel, for any number type of simd/arithmetic.hpp.
// Slownesses are in units of the water's, so a node is the sine of a grazing angle.
#pragma once

#include <cstddef>

#include "simd/arithmetic.hpp"

namespace geoacoustic::kernel {

// The most frequencies that share one pass through the layers: their state fills the registers.
inline constexpr int kMaxGroup = 5;

template <class T>
struct Stratum {
  T excess_re, excess_im;  // slowness^2 - 1, at the centre frequency
  T slope_re, slope_im;    // half its derivative in ln(frequency)
  T lightness;             // the water's density over this medium's
  T turns;                 // 2 * thickness * centre frequency / water speed
  bool small_step;  // whether the phase between frequencies is within kSmallTurns at every node
};

// A seabed at evenly spaced frequencies.
template <class T>
struct Stack {
  const Stratum<T>* strata;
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
GEOACOUSTIC_INLINE Wave<V> wave_in(const Stratum<Scalar<V>>& medium, const Pair<V>& water_squared) {
  const Pair<V> squared = Pair<V>{V(medium.excess_re), V(medium.excess_im)} + water_squared;
  const Pair<V> vertical = upper_root(squared);
  Pair<V> drift{constant<V>(0), constant<V>(0)};
  if constexpr (Dispersive) drift = Pair<V>{V(medium.slope_re), V(medium.slope_im)} / squared;
  return {vertical, vertical * V(medium.lightness), drift};
}

// The plane-wave coefficient, by the recursion of Brekhovskikh and Godin from the half-space up:
//     R <- (r + R e) / (1 + r R e),   r = (Y1 - Y2) / (Y1 + Y2),   e = exp(2 i omega q h).
// It is stable because Im q >= 0 keeps |e| <= 1. R is carried as a fraction, to divide only once.
// The frequencies share each q and r, and their phases follow by recurrence. Dispersion enters to
// first order about the centre frequency.
template <class V, int Frequencies, bool Dispersive>
GEOACOUSTIC_INLINE void plane_wave(const GroupView<Scalar<V>>& group, const Stack<Scalar<V>>& stack,
                                   int node, Scalar<V>* at_nodes) {
  const Pair<V> zero{constant<V>(0), constant<V>(0)};
  const Pair<V> one{constant<V>(1), constant<V>(0)};
  const V spacing(stack.spacing);
  const V lowest = spacing * constant<V>(-0.5 * (Frequencies - 1));
  const Pair<V> water = load_pair<V>(group.vertical + node, group.node_stride);
  const Pair<V> water_squared = water * water;

  Pair<V> top[Frequencies];
  Pair<V> bottom[Frequencies];
  GEOACOUSTIC_UNROLL
  for (int f = 0; f < Frequencies; ++f) top[f] = bottom[f] = one;
  const Wave<V> sea{water, water, zero};
  Wave<V> below = wave_in<Dispersive>(stack.strata[stack.count - 1], water_squared);
  Wave<V> above =
      stack.count > 1 ? wave_in<Dispersive>(stack.strata[stack.count - 2], water_squared) : sea;
  for (int layer = stack.count - 1; layer >= 0; --layer) {
    // One layer ahead, so that nothing here waits for the roots.
    const Wave<V> next =
        layer > 1 ? wave_in<Dispersive>(stack.strata[layer - 2], water_squared) : sea;
    Pair<V> local = (above.admittance - below.admittance) / (above.admittance + below.admittance);
    Pair<V> local_step = zero;
    if constexpr (Dispersive) {
      const Pair<V> slope = (one - local * local) * (above.drift - below.drift) * constant<V>(0.5);
      local = local + slope * lowest;
      local_step = slope * spacing;
    }
    if (layer == stack.count - 1) {
      GEOACOUSTIC_UNROLL
      for (int f = 0; f < Frequencies; ++f) {
        top[f] = local;
        if constexpr (Dispersive) local = local + local_step;
      }
    } else {
      const Pair<V> turns = below.vertical * V(stack.strata[layer].turns);
      Pair<V> group_turns = turns;
      if constexpr (Dispersive) group_turns = multiply_add(turns, below.drift, turns);
      Pair<V> phase = phasor(Frequencies > 1 ? turns + group_turns * lowest : turns);
      Pair<V> phase_step = one;
      if constexpr (Frequencies > 1) {
        const bool small = kSingle<V> && stack.strata[layer].small_step;
        phase_step = small ? small_phasor(group_turns * spacing) : phasor(group_turns * spacing);
      }
      GEOACOUSTIC_UNROLL
      for (int f = 0; f < Frequencies; ++f) {
        const Pair<V> returned = top[f] * phase;
        top[f] = multiply_add(local, bottom[f], returned);
        bottom[f] = multiply_add(local, returned, bottom[f]);
        phase = phase * phase_step;
        if constexpr (Dispersive) local = local + local_step;
      }
    }
    if (layer % 8 == 7) {  // many strong contrasts would take the fraction's parts out of range
      GEOACOUSTIC_UNROLL
      for (int f = 0; f < Frequencies; ++f) {
        top[f] = top[f] / bottom[f];
        bottom[f] = one;
      }
    }
    below = above;
    above = next;
  }
  GEOACOUSTIC_UNROLL
  for (int f = 0; f < Frequencies; ++f) {
    store_pair(at_nodes + group.node_stride * 2 * f + node, group.node_stride, top[f] / bottom[f]);
  }
}

// The Sommerfeld integral for `Vectors` vectors of receivers: a fixed matrix times R at the nodes.
// The four real products have their own sums, so that no addition waits for another.
template <class V, int Vectors>
GEOACOUSTIC_INLINE void sum_nodes(const GroupView<Scalar<V>>& group, int f, int row, int receiver,
                                  const Scalar<V>* at_nodes, Scalar<V>* at_receivers) {
  using L = Lanes<V>;
  const std::ptrdiff_t stride = group.receiver_stride;
  const Scalar<V>* weights = group.weights + stride * 2 * f * group.nodes + receiver;
  const Scalar<V>* values = at_nodes + group.node_stride * 2 * row;
  Pair<V> by_real[Vectors];
  Pair<V> by_imag[Vectors];
  GEOACOUSTIC_UNROLL
  for (int v = 0; v < Vectors; ++v) by_real[v] = by_imag[v] = {constant<V>(0), constant<V>(0)};
  for (int node = 0; node < group.nodes; ++node, weights += 2 * stride) {
    const V re(values[node]);
    const V im(values[group.node_stride + node]);
    GEOACOUSTIC_UNROLL
    for (int v = 0; v < Vectors; ++v) {
      const Pair<V> w = load_pair<V>(weights + v * L::kCount, stride);
      by_real[v] = {L::fma(w.re, re, by_real[v].re), L::fma(w.im, re, by_real[v].im)};
      by_imag[v] = {L::fma(w.re, im, by_imag[v].re), L::fma(w.im, im, by_imag[v].im)};
    }
  }
  GEOACOUSTIC_UNROLL
  for (int v = 0; v < Vectors; ++v) {
    store_pair<V>(at_receivers + stride * 2 * row + receiver + v * L::kCount, stride,
                  {by_real[v].re - by_imag[v].im, by_real[v].im + by_imag[v].re});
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
