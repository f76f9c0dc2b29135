// What a rule of adaptive panels needs, for any number type of numerics/arithmetic.hpp.
#pragma once

#include "reflection/kernel.hpp"

namespace geoacoustic::kernel {

inline constexpr int kPanelSize = 16;  // nodes: one vector of floats, on the widest processors
inline constexpr int kPanelProbes = 2;

// The largest sum of the squared products of the probes with a row of a panel's values. A probe is
// kPanelSize real parts, and then as many imaginary ones.
template <class V>
GEOACOUSTIC_INLINE Scalar<V> roughness(const Scalar<V>* values, int count, std::ptrdiff_t stride,
                                       const Scalar<V>* probes) {
  using L = Lanes<V>;
  Scalar<V> worst = 0;
  for (int row = 0; row < count; ++row, values += 2 * stride) {
    Scalar<V> squares = 0;
    for (std::ptrdiff_t probe = 0; probe < kPanelProbes; ++probe) {
      Pair<V> sum{constant<V>(0), constant<V>(0)};
      for (int node = 0; node < kPanelSize; node += L::kCount) {
        sum = multiply_add(load_pair<V>(probes + probe * 2 * kPanelSize + node, kPanelSize),
                           load_pair<V>(values + node, stride), sum);
      }
      squares += norm(Pair<Scalar<V>>{L::sum(sum.re), L::sum(sum.im)});
    }
    worst = squares > worst ? squares : worst;
  }
  return worst;
}

// A panel's weights for kPanelSize receivers at one frequency. Fetching weights takes longer than
// using them, so each has only 32 bits. The low 16 are its real part, and the whole word stands for
// its imaginary part.
struct ShortWeights {
  static constexpr double kError = 2e-5;  // of each receiver's largest weight
  float scales[kPanelSize];
  std::int32_t words[kPanelSize][kPanelSize];  // by node and receiver
};

template <class V>
GEOACOUSTIC_INLINE void add_panel(const ShortWeights& weights, int receiver, const float* values,
                                  float* sums, std::ptrdiff_t stride) {
  using L = Lanes<V>;
  Pair<V> by_real{V(0), V(0)};
  Pair<V> by_imag{V(0), V(0)};
  GEOACOUSTIC_UNROLL
  for (int node = 0; node < kPanelSize; ++node) {
    const Pair<V> w{L::load_shifted(&weights.words[node][receiver], 16),
                    L::load_shifted(&weights.words[node][receiver], 0)};
    const V re(values[node]);
    const V im(values[kPanelSize + node]);
    by_real = {L::fma(w.re, re, by_real.re), L::fma(w.im, re, by_real.im)};
    by_imag = {L::fma(w.re, im, by_imag.re), L::fma(w.im, im, by_imag.im)};
  }
  const V scale = L::load(weights.scales + receiver);
  const Pair<V> before = load_pair<V>(sums + receiver, stride);
  store_pair<V>(sums + receiver, stride,
                {L::fma(by_real.re - by_imag.im, scale, before.re),
                 L::fma(by_real.im + by_imag.re, scale, before.im)});
}

// Lengths are in wavelengths at the lowest frequency.
struct Receivers {
  const double *ranges, *distances;  // the latter to the image of the source
  double height;
  std::ptrdiff_t stride;
  int frequencies;
  double spacing;  // over the lowest frequency
};

struct FarNode {
  Pair<double> horizontal, vertical;
  Pair<double> measure;  // of the quadrature, times sqrt(s)
  int terms;             // of Hankel's expansion, in pairs
};

// The integrand of reflection/sommerfeld.hpp without R_p, where k s r is large. There J0 is an
// outgoing and an incoming wave, whose phases follow by recurrence. The real parts come first, by
// frequency and receiver.
template <class V>
GEOACOUSTIC_INLINE void far_weights(const FarNode& node, const Receivers& receivers, int receiver,
                                    double* weights) {
  using L = Lanes<V>;
  const V range = L::load(receivers.ranges + receiver);
  const V distance = L::load(receivers.distances + receiver);
  const Pair<V> one{V(1), V(0)};
  const Pair<V> along = Pair<V>{V(node.horizontal.re), V(node.horizontal.im)} * range;
  const Pair<V> down{V(node.vertical.re * receivers.height) - distance,
                     V(node.vertical.im * receivers.height)};
  const Pair<V> measure =
      Pair<V>{V(node.measure.re), V(node.measure.im)} * (distance * L::rsqrt(range));
  const Pair<V> outgoing_step = phasor((down + along) * V(receivers.spacing));
  const Pair<V> incoming_step = phasor((down - along) * V(receivers.spacing));
  Pair<V> outgoing = measure * phasor(down + along + Pair<V>{V(0.125), V(0)});
  Pair<V> incoming = measure * phasor(down - along + Pair<V>{V(0.375), V(0)});
  const Pair<V> eighth = one / (along * V(16 * std::numbers::pi));  // of the argument's inverse
  for (int f = 0; f < receivers.frequencies; ++f, weights += receivers.stride) {
    const double higher = 1 + f * receivers.spacing;
    const Pair<V> step = Pair<V>{eighth.im, -eighth.re} * V(1 / higher);
    Pair<V> even = one;
    Pair<V> odd = step;
    Pair<V> term = step;
    for (int n = 2; n < 2 * node.terms; n += 2) {
      term = term * step * V((2.0 * n - 1) * (2 * n - 1) / n);
      even = even + term;
      term = term * step * V((2.0 * n + 1) * (2 * n + 1) / (n + 1));
      odd = odd + term;
    }
    store_pair(weights + receiver, receivers.stride * receivers.frequencies,
               multiply_add(outgoing, even + odd, incoming * (even - odd)) * L::sqrt(V(higher)));
    outgoing = outgoing * outgoing_step;
    incoming = incoming * incoming_step;
  }
}

}  // namespace geoacoustic::kernel
