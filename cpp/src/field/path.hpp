// Adiabatic modes, for any number type of numerics/arithmetic.hpp (Jensen and others, Computational
// Ocean Acoustics, the chapter on normal modes). With K the integral of a mode's wavenumber along
// the path, it adds
//
//     sqrt(2 pi / K) exp(i (K + pi / 4)) shape(source) shape(receiver),
//
// where each shape is that of the water depth there.
#pragma once

#include "field/modes.hpp"
#include "field/path_views.hpp"

namespace geoacoustic::kernel {

// Each lane is one of Chebyshev's points. The matrices are multiplied out there, and a cosine
// transform gives the series.
template <class V>
void tabulate_steps(const StepsView<Scalar<V>>& view) {
  using L = Lanes<V>;
  using T = Scalar<V>;
  constexpr std::ptrdiff_t kTerms = kStepTerms<T>;
  const V zero = constant<V>(0);
  const V one = constant<V>(1);
  for (int at = 0; at < kTerms; at += L::kCount) {
    const V e = L::load(view.points + at);
    Motion<V> left{one, zero};
    Motion<V> right{zero, one};
    T* entries = view.series + at;
    for (int cut = 0, i = 0; cut < view.cut_count; ++cut, entries += 4 * kTerms) {
      for (; i < view.cuts[cut].sublayers; ++i) {
        const Propagator<V> m = sublayer_propagator(view.sublayers[i], e);
        const V growth = power_of_two(m.octaves);
        left = m.value.cross(left, false) * growth;
        right = m.value.cross(right, false) * growth;
      }
      L::store(entries, left.p);
      L::store(entries + kTerms, right.p);
      L::store(entries + 2 * kTerms, left.v);
      L::store(entries + 3 * kTerms, right.v);
      if (!view.cuts[cut].last) continue;
      left = {one, zero};
      right = {zero, one};
    }
  }
  constexpr int kVectors = kTerms / L::kCount;
  for (int entry = 0; entry < 4 * view.cut_count; ++entry) {
    T* values = view.series + entry * kTerms;
    V sums[kVectors];
    for (V& sum : sums) sum = zero;
    for (int point = 0; point < kTerms; ++point) {
      for (int k = 0; k < kVectors; ++k) {
        sums[k] = L::fma(V(values[point]), L::load(view.cosines + point * kTerms + k * L::kCount),
                         sums[k]);
      }
    }
    for (int k = 0; k < kVectors; ++k) L::store(values + k * L::kCount, sums[k]);
  }
}

// The factor that turns a solution that rises into one that sinks, where the two are parallel.
template <class V>
GEOACOUSTIC_INLINE Pair<V> ratio_to(const Motion<Pair<V>>& sinking, const Motion<Pair<V>>& rising) {
  using N = Pair<V>;
  return (sinking.p * N{rising.p.re, -rising.p.im} - sinking.v * N{rising.v.re, -rising.v.im}) *
         Lanes<V>::reciprocal(norm(rising.p) + norm(rising.v));
}

// The mode at each node of the water, scaled so that the integral of its square over the density
// and k0 times the depth is one. Shooting is accurate only while the mode grows, so u and v are
// joined where their product is largest, at a node from `first` to `last`. The square is then -u v
// / W', as in field/modes.hpp.
template <class V>
GEOACOUSTIC_INLINE void normalise(int first, int last, int floor, const Node<V>* sinking,
                                  const Node<V>* rising, const Solution<V>& surface,
                                  Motion<Pair<V>>* mode) {
  using L = Lanes<V>;
  using N = Pair<V>;
  V join = constant<V>(0);
  V strongest = constant<V>(-1e30);
  V levels = join;  // of u over v there
  N ratio = number<N>(1);
  for (int i = first; i <= last; ++i) {
    const Motion<N>& up = rising[i].at;
    const Motion<N>& down = sinking[i].at;
    const V strength =
        rising[i].level + sinking[i].level +
        constant<V>(0.5) * L::exponent((norm(up.p) + norm(up.v)) * (norm(down.p) + norm(down.v)));
    const V better = strongest - strength;
    strongest = L::if_negative(better, strength, strongest);
    join = L::if_negative(better, V(static_cast<Scalar<V>>(i)), join);
    levels = L::if_negative(better, sinking[i].level - rising[i].level, levels);
    ratio = choose(better, ratio_to(down, up), ratio);
  }
  // This root has a positive real part, so a mode keeps its sign from one water depth to the next.
  const N squared = number<N>(-1) / (ratio * surface.by_eigenvalue.p);
  const N root = upper_root(N{squared.re, L::abs(squared.im)});
  const N above{root.re, L::if_negative(squared.im, -root.im, root.im)};
  const N below = above * ratio;
  const V level = (levels + surface.level) * constant<V>(-0.5);
  for (int i = 0; i <= floor; ++i) {
    const Node<V>& down = sinking[i < last ? i : last];
    const V side = V(static_cast<Scalar<V>>(i)) - join;
    const V scale = power_of_two(L::min(
        level + L::if_negative(side, down.level, rising[i].level + levels), constant<V>(60)));
    const N factor = choose(side, above, below) * scale;
    mode[i] = {factor * choose(side, down.at.p, rising[i].at.p),
               factor * choose(side, down.at.v, number<N>(0) - rising[i].at.v)};
  }
}

// Refines the roots from `first` on by Newton's method, and describes them. Each lane is a mode.
template <class V>
GEOACOUSTIC_INLINE void describe_shapes(const ShapesView<Scalar<V>>& view, int first) {
  using L = Lanes<V>;
  using N = Pair<V>;
  const Chain<Scalar<V>>& chain = view.chain;
  const int deepest = view.station_count == 0 ? 0 : view.stations[view.station_count - 1].node;
  Arena<V> arena{view.scratch};
  auto* rising = arena.template take<Node<V>>(chain.floor + 1);
  auto* sinking = arena.template take<Node<V>>(chain.floor + 1);
  auto* mode = arena.template take<Motion<N>>((deepest > chain.floor ? deepest : chain.floor) + 1);
  const auto store = [&](int row, const N& value) GEOACOUSTIC_INLINE_LAMBDA {
    store_pair(view.found.row(row) + first, view.found.stride, value);
  };
  N e = load_rows<V>(view.roots, kRootRe, first);
  N decay = load_rows<V>(view.roots, kDecayRe, first);
  const V gap = L::load(view.roots.row(kGap) + first);
  const V rounding = (L::abs(e.re) + constant<V>(0.02)) * constant<V>(kSingle<V> ? 2e-6 : 4e-15);
  const V allowed = L::max(gap * V(view.share), rounding);
  for (int pass = 1;; ++pass) {
    const Basis<N> basis(chain.expansion, e);
    Solution<V> s = in_half_space(chain, decay);
    for (int i = chain.count; i >= 0; --i) {
      if (i < chain.count) s.cross(basis.across(chain.elements[i]), true, true);
      if (i == chain.floor) s.level = constant<V>(0);
      if (i <= chain.floor) rising[i] = {s.at, s.level};
    }
    const N step = choose(gap, number<N>(0), s.at.p / s.by_eigenvalue.p);
    const V slack = allowed - magnitude(step);
    move_root(step, e, decay);
    if (pass < view.passes && L::any_negative(L::if_negative(decay.re, allowed, slack))) continue;
    L::store(view.roots.row(kLastStep) + first, slack);

    // A mode that fades nowhere in the water needs only v.
    const int last = L::any_negative(e.re - V(view.barrier)) ? chain.floor : 0;
    sink(chain, basis, last, sinking);
    normalise(last == 0 ? 0 : 1, last, chain.floor, sinking, rising, s, mode);
    const Motion<N> floor = mode[chain.floor];
    for (int i = chain.floor; i <= deepest; ++i) {
      mode[i] = basis.sum(view.steps[i - 1].series).cross(mode[i - 1], false);
    }
    for (int i = 0; i < view.station_count; ++i) {
      const Tap<Scalar<V>>& tap = view.stations[i];
      const Motion<N> there = basis.sum(tap.part.series).cross(mode[tap.node], false);
      store(kShapeRow + kRowsByStation * i, there.p);
      store(kShapeRow + kRowsByStation * i + 2, there.v);
    }
    store_pair(view.roots.row(kRootRe) + first, view.roots.stride, e);
    store_pair(view.roots.row(kDecayRe) + first, view.roots.stride, decay);
    const N one = number<N>(1);
    const N cosine = upper_root(N{one.re - e.re, L::abs(e.im)});
    store(kLagRow, (number<N>(0) - e) / (one + cosine));
    // The layers follow the seafloor, so a greater depth only adds water.
    const N sinking_rate =
        floor.v * floor.v + floor.p * floor.p * (e + number<N>(view.floor_excess));
    store(kDriftRow, sinking_rate / (decay + decay));
    if (view.wanted == nullptr) return;

    N* strengths = arena.template take<N>(view.wanted->count);
    const Solution<V> bed = seabed_strengths<V>(chain, *view.wanted, e, decay, arena, strengths);
    const N scale = ratio_to(floor, bed.at);
    const N factor = scale * scale / (cosine + cosine);
    for (int i = 0; i < view.wanted->count; ++i) {
      store(view.variation_row + 2 * i, strengths[i] * factor);
    }
    return;
  }
}

template <class V>
GEOACOUSTIC_INLINE Pair<Scalar<V>> lane_sum(const Pair<V>& x) {
  return {Lanes<V>::sum(x.re), Lanes<V>::sum(x.im)};
}

// Reads the tables of a path's modes, for one leg. Each lane is a mode.
template <class V>
struct LegReader {
  using N = Pair<V>;
  using T = Scalar<V>;

  GEOACOUSTIC_INLINE LegReader(const PathView<T>& path, std::ptrdiff_t index)
      : view(path), leg(path.legs[index]), lengths(path.lengths + index * path.nodes) {
    for (int i = 0; i < 4; ++i) {
      ends[i] = (leg.node + (i < leg.count ? i : 0)) * view.node_stride;
      weights[i] = V(leg.weights[i]);
    }
  }

  // A row's value at the end of the leg, and its integral along the leg in turns.
  [[nodiscard]] GEOACOUSTIC_INLINE N at_end(int row, int mode) const {
    const T* values = view.modes.row(row) + mode;
    N sum = load_pair<V>(values + ends[0], view.modes.stride) * weights[0];
    GEOACOUSTIC_UNROLL
    for (int i = 1; i < 4; ++i) {
      sum = Parts<N>::fma(load_pair<V>(values + ends[i], view.modes.stride), weights[i], sum);
    }
    return sum;
  }
  [[nodiscard]] GEOACOUSTIC_INLINE N along(int row, int mode) const {
    const T* values = view.modes.row(row) + mode + leg.from * view.node_stride;
    N sum = number<N>(0);
    for (int i = leg.from; i < leg.to; ++i, values += view.node_stride) {
      sum = Parts<N>::fma(load_pair<V>(values, view.modes.stride), V(lengths[i]), sum);
    }
    return sum;
  }
  [[nodiscard]] GEOACOUSTIC_INLINE N source(int row, int mode) const {
    return load_pair<V>(view.source + row * view.modes.stride + mode, view.modes.stride);
  }
  [[nodiscard]] GEOACOUSTIC_INLINE N change(int function, int row, int mode) const {
    return load_pair<V>(
        view.functions + function * view.node_stride + row * view.modes.stride + mode,
        view.modes.stride);
  }

  // H0 to two terms of Hankel's expansion, less the factors that all modes share. A mode that has
  // been cut off has gone into the seabed, and does not come back where the water deepens.
  [[nodiscard]] GEOACOUSTIC_INLINE N wave(int mode) const {
    using L = Lanes<V>;
    const V one = constant<V>(1);
    const N turns = along(kLagRow, mode);
    const V inverse(1 / leg.turns);
    const V size = L::rsqrt(L::max(L::fma(turns.re, inverse, one), constant<V>(1e-6)));
    const V lean = L::fma(turns.im, constant<V>(-0.5), constant<V>(-std::numbers::inv_pi / 16));
    const V left = L::load(view.lasts + mode) + V(1 - leg.shallowest);
    return phasor(N{turns.re, L::max(turns.im, constant<V>(0))}) *
           N{one, lean * inverse * size * size} *
           (size * L::min(L::max(left, constant<V>(0)), one));
  }

  const PathView<T>& view;
  Leg<T> leg;
  const T* lengths;
  std::ptrdiff_t ends[4];
  V weights[4];
};

// The mean over a span W of the intensity of amplitudes a, taken at its middle, is the sum of
// a[m] conj(t[m]), where t[m] is the sum of a[n] sinc((k[m] - k[n]) W / 2). Samples of the field
// would alias the short beats instead, which makes a likelihood rugged.
template <class V>
class SpanAverage {
 public:
  using N = Pair<V>;
  using L = Lanes<V>;
  using T = Scalar<V>;
  static constexpr int kTogether = 4;  // receivers that share each sinc

  GEOACOUSTIC_INLINE SpanAverage(const PathView<T>& view, Arena<V>& arena)
      : vectors_((view.modes.count + L::kCount - 1) / L::kCount),
        angles_(arena.template take<V>(vectors_)),
        turns_(arena.template take<N>(vectors_)),
        amplitudes_(arena.template take<N>(kTogether * vectors_)),
        mixed_(arena.template take<N>((view.averaged + kTogether) * vectors_)) {}

  // Scales each of `waves` for its mean decay over the span, and finds t for the leg's receivers.
  GEOACOUSTIC_OUT_OF_LINE void mix(const LegReader<V>& read, N* waves) {
    const Leg<T>& leg = read.leg;
    for (int v = 0; v < vectors_; ++v) {
      const N turns = read.at_end(kLagRow, v * L::kCount) * V(leg.reach);
      angles_[v] = turns.re * constant<V>(2 * std::numbers::pi);
      turns_[v] = phasor(N{turns.re, constant<V>(0)});
      const V nepers = turns.im * constant<V>(4 * std::numbers::pi);
      waves[v] = waves[v] * L::fma(nepers * nepers, constant<V>(1.0 / 12), constant<V>(1));
    }
    for (int first = leg.first; first < leg.last; first += kTogether) {
      for (int k = 0; k < kTogether; ++k) {
        const int station = read.view.receivers[first + k < leg.last ? first + k : first].station;
        for (int v = 0, at = 0; v < vectors_; ++v, at += L::kCount) {
          amplitudes_[v * kTogether + k] =
              read.at_end(kShapeRow + kRowsByStation * station, at) * read.source(0, at) * waves[v];
        }
      }
      for (int v = 0; v < vectors_; ++v) mix_vector(v, first - leg.first, read.view.modes.count);
    }
  }

  // For a receiver, counted within its leg.
  [[nodiscard]] GEOACOUSTIC_INLINE N conjugate(int receiver, int vector) const {
    return mixed_[receiver * vectors_ + vector];
  }

 private:
  GEOACOUSTIC_INLINE void mix_vector(int v, int receiver, int modes) {
    constexpr std::ptrdiff_t kLanes = L::kCount;
    const V angle = angles_[v];
    const N turn = turns_[v];
    N sums[kTogether];
    for (N& sum : sums) sum = number<N>(0);
    for (int other = 0; other < vectors_; ++other) {
      const T* angles = reinterpret_cast<const T*>(angles_ + other);
      const T* turns = reinterpret_cast<const T*>(turns_ + other);
      const T* amplitudes = reinterpret_cast<const T*>(amplitudes_ + other * kTogether);
      for (int n = 0; n < kLanes && other * kLanes + n < modes; ++n) {
        const V x = angle - V(angles[n]);
        const V sine = L::fnma(turn.re, V(turns[kLanes + n]), turn.im * V(turns[n]));
        const V series = L::fma(x * x, constant<V>(-1.0 / 6), constant<V>(1));
        const V sinc =
            L::if_negative(constant<V>(0.998) - series, series, sine * L::rough_reciprocal(x));
        GEOACOUSTIC_UNROLL
        for (int k = 0; k < kTogether; ++k) {
          const T* own = amplitudes + 2 * kLanes * k + n;
          sums[k] = Parts<N>::fma(number<N>(own[0], own[kLanes]), sinc, sums[k]);
        }
      }
    }
    for (int k = 0; k < kTogether; ++k)
      mixed_[(receiver + k) * vectors_ + v] = {sums[k].re, -sums[k].im};
  }

  int vectors_;
  V* angles_;
  N *turns_, *amplitudes_, *mixed_;
};

template <class V>
void sum_path(const PathView<Scalar<V>>& path) {
  const PathView<Scalar<V>> view = path;  // a copy, which no store can change
  using N = Pair<V>;
  constexpr int kLanes = Lanes<V>::kCount;
  Arena<V> arena{view.scratch};
  N* waves = arena.template take<N>((view.modes.count + kLanes - 1) / kLanes);
  SpanAverage<V> average(view, arena);
  for (std::ptrdiff_t index = 0; index < view.leg_count; ++index) {
    const LegReader<V> read(view, index);
    for (int at = 0; at < view.modes.count; at += kLanes) waves[at / kLanes] = read.wave(at);
    if (view.averaged > 0) average.mix(read, waves);
    for (int at = 0; at < view.modes.count; at += kLanes) {
      waves[at / kLanes] = waves[at / kLanes] * read.source(0, at);
    }
    for (int i = read.leg.first; i < read.leg.last; ++i) {
      const int row = kShapeRow + kRowsByStation * view.receivers[i].station;
      N sum = number<N>(0);
      for (int at = 0; at < view.modes.count; at += kLanes) {
        N wave = waves[at / kLanes];
        if (view.averaged > 0) wave = wave * average.conjugate(i - read.leg.first, at / kLanes);
        sum = multiply_add(read.at_end(row, at), wave, sum);
      }
      view.sums[view.receivers[i].index] = lane_sum(sum);
    }
  }
}

// The derivatives of that sum. A change in the seabed moves each wavenumber, by first-order
// perturbation, and stretches the shape as it would in water of one speed.
template <class V>
void differentiate_path(const PathView<Scalar<V>>& path) {
  const PathView<Scalar<V>> view = path;
  using L = Lanes<V>;
  using N = Pair<V>;
  using T = Scalar<V>;
  constexpr T kTwoPi = 2 * std::numbers::pi_v<T>;
  const int vectors = (view.modes.count + L::kCount - 1) / L::kCount;
  const int count = view.variations + view.function_count;
  const int source_row = kShapeRow + kRowsByStation * view.source_station;
  struct Term {
    N lag, stretching;  // of the leg
    N plain, stretched, less_receiver, less_source;
  };
  Arena<V> arena{view.scratch};
  Term* terms = arena.template take<Term>(vectors);
  N* phases = arena.template take<N>(count * vectors);
  N* waves = arena.template take<N>(vectors);
  SpanAverage<V> average(view, arena);
  for (std::ptrdiff_t index = 0; index < view.leg_count; ++index) {
    const LegReader<V> read(view, index);
    const T phase = kTwoPi * read.leg.turns;
    for (int v = 0, at = 0; v < vectors; ++v, at += L::kCount) {
      waves[v] = read.wave(at);
      terms[v].lag = times_i(read.at_end(kLagRow, at));
      const V lag = terms[v].lag.im;
      const V e = L::max(-lag * (lag + constant<V>(2)), constant<V>(0));
      terms[v].stretching = {constant<V>(0), e * (lag + constant<V>(1)) /
                                                 (L::fma(e, e, constant<V>(1e-9)) * V(phase))};
      for (int row = 0; row < count; ++row) {
        phases[row * vectors + v] = times_i(
            row < view.variations ? read.along(view.variation_row + 2 * row, at) * V(kTwoPi)
                                  : read.change(row - view.variations, kLagRow, at) * V(phase));
      }
    }
    if (view.averaged > 0) average.mix(read, waves);
    for (int i = read.leg.first; i < read.leg.last; ++i) {
      const Listener<T>& receiver = view.receivers[i];
      const int row = kShapeRow + kRowsByStation * receiver.station;
      Pair<T>* sums = view.sums + std::ptrdiff_t{kSumRows - 1 + count} * receiver.index;
      N by_range = number<N>(0);
      N by_source_depth = by_range;
      N by_depth = by_range;
      for (int v = 0, at = 0; v < vectors; ++v, at += L::kCount) {
        Term& term = terms[v];
        const N wave =
            view.averaged > 0 ? waves[v] * average.conjugate(i - read.leg.first, v) : waves[v];
        term.less_source = read.at_end(row, at) * wave;
        term.less_receiver = read.source(0, at) * wave;
        term.plain = term.less_source * read.source(0, at);
        const N source_slope = term.less_source * read.source(2, at);
        const N slope = term.less_receiver * read.at_end(row + 2, at);
        term.stretched =
            multiply_add(source_slope * V(view.source_phase) + slope * V(receiver.phase),
                         term.stretching, term.plain);
        by_range = multiply_add(term.plain, term.lag, by_range);
        by_source_depth = by_source_depth + source_slope;
        by_depth = by_depth + slope;
      }
      *sums++ = lane_sum(by_range);
      *sums++ = lane_sum(by_source_depth);
      *sums++ = lane_sum(by_depth);
      for (int k = 0; k < view.variations; ++k) {
        N sum = number<N>(0);
        for (int v = 0; v < vectors; ++v)
          sum = multiply_add(terms[v].stretched, phases[k * vectors + v], sum);
        *sums++ = lane_sum(sum);
      }
      for (int k = 0; k < view.function_count; ++k) {
        N sum = number<N>(0);
        for (int v = 0, at = 0; v < vectors; ++v, at += L::kCount) {
          sum = multiply_add(terms[v].plain, phases[(view.variations + k) * vectors + v], sum);
          if (view.nodes > 1) continue;
          sum = multiply_add(terms[v].less_receiver, read.change(k, row, at), sum);
          sum = multiply_add(terms[v].less_source, read.change(k, source_row, at), sum);
        }
        *sums++ = lane_sum(sum);
      }
    }
  }
}

}  // namespace geoacoustic::kernel
