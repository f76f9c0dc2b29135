// The sum of modes and its derivatives, for any number type of numerics/arithmetic.hpp. Each lane
// is a mode.
//
// With u the solution that vanishes at the surface, v the one that decays in the half-space, and
// W(e) = v(0), a mode adds the residue of G H = u(upper) v(lower) H0(k r) / W. "Upper" and "lower"
// are the source's and the receiver's depths in order. Each solution is carried towards the source,
// so the product is stable even where a mode is evanescent.
//
// A change in the seabed changes G by u(source) u(receiver) Q / W^2, where Q is the Wronskian of v
// with its own change. The residue at that double pole is a derivative in e. It holds the change of
// both the wavenumber and the shape, and a difference over a small part of the gap to the next mode
// gives it.
#pragma once

#include "field/mode_views.hpp"
#include "modes/shooting.hpp"

namespace geoacoustic::kernel {

// Going down for u, and up for v.
template <class V>
struct Node {
  Motion<Pair<V>> at;
  V level;
};

// Finds the pressure at taps, and its derivative in k0 times the depth.
template <class V>
class TapReader {
 public:
  using N = Pair<V>;
  using T = Scalar<V>;

  GEOACOUSTIC_INLINE explicit TapReader(const Basis<N>& basis)
      : basis_(basis), root_(basis.e), inverse_(basis.e) {}

  GEOACOUSTIC_INLINE Node<V> operator()(const Tap<T>& tap, const Node<V>* nodes, bool rising) {
    const Node<V>& node = nodes[tap.node];
    const Element<T>& part = tap.part;
    if (part.series != nullptr) {
      return {basis_.sum(part.series)
                  .cross({node.at.p, node.at.v * constant<V>(rising ? -1 : 1)}, false),
              node.level};
    }
    const V sense = constant<V>(tap.upward ? -1 : 1);
    if (part.tilt != 0) {
      const Propagator<N> m = sublayer_propagator(part, basis_.e);
      const Motion<N> there = m.value.cross(node.at, tap.upward);
      return {{there.p, there.v * sense}, node.level + m.octaves};
    }
    // All the taps in water of one speed share a vertical wavenumber.
    if (part.excess != excess_) {
      excess_ = part.excess;
      root_ = decaying_root(basis_.e + number<N>(part.excess, part.loss));
      inverse_ = number<N>(1) / root_;
    }
    const Circular<V> f = circular(root_ * V(part.phase));
    return {{multiply_add(f.cosine, node.at.p, f.sine * inverse_ * node.at.v),
             (f.cosine * node.at.v - f.sine * root_ * node.at.p) * sense},
            node.level + f.octaves};
  }

 private:
  const Basis<N>& basis_;
  T excess_ = -2;  // no medium's
  N root_, inverse_;
};

// Carries u down to node `last`.
template <class V>
GEOACOUSTIC_OUT_OF_LINE void sink(const Chain<Scalar<V>>& chain, const Basis<Pair<V>>& basis,
                                  int last, Node<V>* nodes) {
  using N = Pair<V>;
  const Motion<N> none{number<N>(0), number<N>(0)};
  nodes[0] = {{number<N>(0), number<N>(1)}, constant<V>(0)};
  for (int i = 0; i < last; ++i) {
    const Propagator<N> m = basis.across(chain.elements[i]);
    const Motion<N> at = m.value.cross(nodes[i].at, false);
    const V octaves = Lanes<V>::max(octaves_of(at, none), constant<V>(-30));
    nodes[i + 1] = {at * Lanes<V>::scale(constant<V>(1), -octaves),
                    nodes[i].level + m.octaves + octaves};
  }
}

// H0(k r) to two terms of Hankel's expansion, less the factors that all modes share.
template <class V>
struct Outgoing {
  using N = Pair<V>;

  GEOACOUSTIC_INLINE Outgoing(const N& e, const V& valid, const N& weight) {
    const N one = number<N>(1);
    cosine = upper_root(N{one.re - e.re, Lanes<V>::abs(e.im)});
    lag = (number<N>(0) - e) / (one + cosine);
    strength = choose(valid, weight / upper_root(cosine), number<N>(0));
    correction = times_i(strength / cosine) * constant<V>(-std::numbers::inv_pi / 16);
  }
  [[nodiscard]] GEOACOUSTIC_INLINE N at(Scalar<V> turns) const {
    return phasor(lag * V(turns)) * Parts<N>::fma(correction, V(1 / turns), strength);
  }

  N cosine, lag, strength, correction;
};

// Adds the modes from `first` on to each receiver's lanes of `sums`, and refines their roots.
// `valid` is negative in the lanes that hold a mode.
template <bool Slopes, class V>
GEOACOUSTIC_INLINE void add_modes(const ModeSumView<Scalar<V>>& view, int first, const V& valid,
                                  Arena<V> arena, Pair<V>* sums) {
  using N = Pair<V>;
  const Chain<Scalar<V>>& chain = view.chain;
  auto* rising = arena.template take<Node<V>>(chain.floor + 1);
  auto* sinking = arena.template take<Node<V>>(chain.floor + 1);
  constexpr int kKinds = Slopes ? 3 : 1;
  N* green = arena.template take<N>(kKinds * view.station_count);
  N e = load_rows<V>(view.roots, kRootRe, first);
  N decay = load_rows<V>(view.roots, kDecayRe, first);
  const Basis<N> basis(chain.expansion, e);
  Solution<V> s = in_half_space(chain, decay);
  for (int i = chain.count; i >= 0; --i) {
    if (i < chain.count) s.cross(basis.across(chain.elements[i]), true, i % 2 == 0);
    if (i == chain.floor) s.level = constant<V>(0);
    if (i <= chain.floor) rising[i] = {s.at, s.level};
  }
  move_root(s.at.p / s.by_eigenvalue.p, e, decay);
  store_pair(view.roots.row(kRootRe) + first, view.roots.stride, e);
  store_pair(view.roots.row(kDecayRe) + first, view.roots.stride, decay);

  const Station<Scalar<V>>& source = view.stations[view.station_count];
  sink(chain, basis, source.from_surface.node, sinking);
  TapReader<V> tapped(basis);
  Node<V> at_source[2];
  for (int side = 0; side < 2; ++side) {
    at_source[side] = tapped(side == 0 ? source.from_seabed : source.from_surface,
                             side == 0 ? rising : sinking, side == 0);
  }
  for (std::ptrdiff_t i = 0; i < view.station_count; ++i) {
    const Station<Scalar<V>>& station = view.stations[i];
    const Node<V>& other = at_source[station.below ? 1 : 0];
    const Node<V> own = tapped(station.below ? station.from_seabed : station.from_surface,
                               station.below ? rising : sinking, station.below);
    const V scale = power_of_two(own.level + other.level - s.level);
    const N pressure = own.at.p * scale;
    green[kKinds * i] = pressure * other.at.p;
    if constexpr (Slopes) {
      green[kKinds * i + 1] = pressure * other.at.v;
      green[kKinds * i + 2] = own.at.v * scale * other.at.p;
    }
  }
  const Outgoing<V> wave(e, valid, number<N>(1) / s.by_eigenvalue.p);
  for (int i = 0; i < view.receiver_count; ++i) {
    const N* own = green + kKinds * view.receivers[i].station;
    const N outgoing = wave.at(view.receivers[i].turns);
    N* to = sums + (Slopes ? kSumRows : 1) * i;
    to[kField] = multiply_add(own[0], outgoing, to[kField]);
    if constexpr (Slopes) {
      to[kByRange] = multiply_add(own[0] * outgoing, times_i(wave.lag), to[kByRange]);
      to[kBySourceDepth] = multiply_add(own[1], outgoing, to[kBySourceDepth]);
      to[kByDepth] = multiply_add(own[2], outgoing, to[kByDepth]);
    }
  }
}

// Q for a unit change in each property of an element, in units of 4^level.
template <class V>
struct ElementInfluence {
  Pair<V> by_excess, by_log_density, by_phase, by_tilt;
  V level;
};

template <class V>
GEOACOUSTIC_INLINE ElementInfluence<V> cross_recording(const Element<Scalar<V>>& sublayer,
                                                       const Pair<V>& e, Solution<V>& s) {
  using N = Pair<V>;
  using T = Scalar<V>;
  const Propagator<N> m = sublayer_propagator(sublayer, e);
  const Motion<N> from = s.at;
  const Motion<N> to = m.value.cross(from, true);
  const Motion<N> change = m.slope.cross(from, true);
  const V fade = power_of_two(m.octaves * constant<V>(-2));
  const auto energy = [&](const Motion<N>& at, T excess) GEOACOUSTIC_INLINE_LAMBDA {
    return at.v * at.v * V(sublayer.density / 2) +
           at.p * at.p * (e + number<N>(excess, sublayer.loss)) * V(sublayer.lightness / 2);
  };
  const T rise = sublayer.tilt == 0
                     ? 0
                     : sublayer.tilt / (sublayer.phase * sublayer.phase);  // of n, to the top
  const N by_tilt = m.eta_1 * multiply_add(to.v, from.p, to.p * from.v) * constant<V>(0.5);
  // A thicker sublayer keeps its n at each share of its depth.
  const N by_phase =
      energy(to, sublayer.excess + rise) + energy(from, sublayer.excess - rise) * fade;
  const ElementInfluence<V> found{
      to.v * change.p - to.p * change.v, to.p * to.v - from.p * from.v * fade,
      sublayer.tilt == 0 ? by_phase : by_phase - by_tilt * V(sublayer.tilt / sublayer.phase),
      by_tilt, s.level + m.octaves};
  s.cross(m, true, true);
  return found;
}

// Finds Q for each variation, on the scale of v at the seafloor, which it returns.
template <class V>
GEOACOUSTIC_INLINE Solution<V> seabed_strengths(const Chain<Scalar<V>>& chain,
                                                const Perturbations<Scalar<V>>& wanted,
                                                const Pair<V>& e, const Pair<V>& decay,
                                                Arena<V> arena, Pair<V>* strengths) {
  using L = Lanes<V>;
  using N = Pair<V>;
  const N zero = number<N>(0);
  auto* influences = arena.template take<ElementInfluence<V>>(chain.count + 1);
  Solution<V> s = in_half_space(chain, decay);
  influences[chain.count] = {zero - s.by_eigenvalue.v, s.at.v, zero, zero, constant<V>(0)};
  for (int i = chain.count - 1; i >= chain.floor; --i) {
    influences[i] = cross_recording(chain.elements[i], e, s);
  }
  for (int i = chain.floor; i <= chain.count; ++i) {
    const V level = (influences[i].level - s.level) * constant<V>(2);
    influences[i].level =  // now the scale itself, and never so small as to breed subnormals
        L::if_negative(level + constant<V>(29), constant<V>(0), power_of_two(level));
  }
  for (int i = 0; i < wanted.count - 1; ++i) strengths[i] = zero;
  for (int i = 0; i < wanted.change_count; ++i) {
    const ElementChange<Scalar<V>>& change = wanted.changes[i];
    const ElementInfluence<V>& by = influences[change.element];
    const N sum = by.by_excess * number<N>(change.excess, change.loss) +
                  by.by_log_density * V(change.log_density) + by.by_phase * V(change.phase) +
                  by.by_tilt * V(change.tilt);
    strengths[change.variation] = strengths[change.variation] + sum * by.level;
  }
  strengths[wanted.count - 1] =
      s.at.v * s.at.v + s.at.p * s.at.p * (e + number<N>(wanted.floor_excess));
  return s;
}

// At one eigenvalue: u(source) u(receiver) by station, and Q by variation, each with the true
// values' share of the scale of W'^2.
template <class V>
struct Residue {
  Pair<V>*shapes, *strengths;
  Pair<V> slope;  // of W
  V seabed_level, water_level;
};

template <class V>
GEOACOUSTIC_OUT_OF_LINE void perturb_at(const ModeSumView<Scalar<V>>& view,
                                        const Perturbations<Scalar<V>>& wanted, const Pair<V>& e,
                                        const Pair<V>& decay, Arena<V> arena, Residue<V>& found) {
  using N = Pair<V>;
  const Chain<Scalar<V>>& chain = view.chain;
  auto* sinking = arena.template take<Node<V>>(chain.floor + 1);
  const Basis<N> basis(chain.expansion, e);
  Solution<V> s = seabed_strengths<V>(chain, wanted, e, decay, arena, found.strengths);
  found.seabed_level = s.level;
  s.level = constant<V>(0);
  for (int i = chain.floor - 1; i >= 0; --i) {
    s.cross(basis.across(chain.elements[i]), true, i % 2 == 0);
  }
  found.slope = s.by_eigenvalue.p;
  found.water_level = s.level;
  sink(chain, basis, chain.floor - 1, sinking);
  TapReader<V> tapped(basis);
  Node<V> source{};
  for (int i = view.station_count; i >= 0; --i) {
    const Node<V> own = tapped(view.stations[i].from_surface, sinking, false);
    if (i == view.station_count) source = {own.at, own.level - s.level - s.level};
    found.shapes[i] = own.at.p * source.at.p * power_of_two(own.level + source.level);
  }
}

// Adds the modes from `first` on, of which there are `count`, to the derivatives.
template <class V>
GEOACOUSTIC_INLINE void perturb_modes(const ModeSumView<Scalar<V>>& view,
                                      const Perturbations<Scalar<V>>& wanted, int first,
                                      int count) {
  using L = Lanes<V>;
  using N = Pair<V>;
  using T = Scalar<V>;
  constexpr int kLanes = L::kCount;
  constexpr double kShare = kSingle<V> ? 1e-2 : 1e-3;  // of the gap: rounding against curvature
  Arena<V> arena{view.scratch};
  const std::ptrdiff_t stride = wanted.rows.stride;
  Residue<V> at[2];
  for (Residue<V>& one : at) {
    one.shapes = arena.template take<N>(view.station_count + 1);
    one.strengths = arena.template take<N>(wanted.count);
  }
  T* weights = arena.template take<T>(4 * kLanes * static_cast<int>(stride));  // by mode
  const N e = load_rows<V>(view.roots, kRootRe, first);
  const N decay = load_rows<V>(view.roots, kDecayRe, first);
  const V gap = L::max(L::load(view.roots.row(kGap) + first) * constant<V>(kShare),
                       (L::abs(e.re) + constant<V>(1e-3)) * constant<V>(kSingle<V> ? 2e-6 : 1e-12));
  const V step = (e.re - gap) - e.re;  // away from cut-off, and exact
  for (int side = 0; side < 2; ++side) {
    const V moved = step * V(static_cast<T>(side));
    const N ratio = number<N>(1) - N{moved, constant<V>(0)} / (decay * decay);
    const N root = upper_root(N{ratio.re, L::abs(ratio.im)});
    perturb_at<V>(view, wanted, {e.re + moved, e.im},
                  decay * N{root.re, L::if_negative(ratio.im, -root.im, root.im)}, arena, at[side]);
  }
  // W / (e - root) changes half as fast as W'. So its square is the product of the two slopes.
  const N inverse = number<N>(1) / at[0].slope;
  const V levels = at[1].seabed_level - at[0].seabed_level + at[1].water_level - at[0].water_level;
  const N later = at[0].slope / at[1].slope * (power_of_two(levels) / step);
  const Outgoing<V> wave(e, constant<V>(-1), inverse * inverse);
  const N turning = number<N>(0, -std::numbers::pi_v<T>) / wave.cosine;
  const N spreading =
      number<N>(0.25) / (wave.cosine * wave.cosine) - N{L::reciprocal(step), constant<V>(0)};
  for (int i = 0; i < view.receiver_count; ++i) {
    const Hydrophone<T>& receiver = view.receivers[i];
    const N outgoing = wave.at(receiver.turns);
    const N factors[2] = {at[0].shapes[receiver.station] * outgoing *
                              Parts<N>::fma(turning, V(receiver.turns), spreading),
                          at[1].shapes[receiver.station] * outgoing * later};
    const T* lanes = reinterpret_cast<const T*>(factors);
    for (int mode = 0; mode < count; ++mode) {
      for (int part = 0; part < 4; ++part) {
        weights[stride * (4 * mode + part) + i] = lanes[kLanes * part + mode];
      }
    }
  }
  constexpr int kTogether = 3;  // rows in flight
  for (int row = 0; row < wanted.count; row += kTogether) {
    const int rows = wanted.count - row < kTogether ? wanted.count - row : kTogether;
    for (int i = 0; i < view.receiver_count; i += kLanes) {
      N sums[kTogether];
      for (N& sum : sums) sum = number<N>(0);
      for (int side = 0; side < 2; ++side) {
        const T* strengths = reinterpret_cast<const T*>(at[side].strengths + row);
        for (int mode = 0; mode < count; ++mode) {
          const N weight = load_pair<V>(weights + stride * (4 * mode + 2 * side) + i, stride);
          GEOACOUSTIC_UNROLL
          for (int k = 0; k < kTogether; ++k) {
            const T* own = strengths + 2 * kLanes * (k < rows ? k : 0) + mode;
            sums[k] = multiply_add(weight, number<N>(own[0], own[kLanes]), sums[k]);
          }
        }
      }
      GEOACOUSTIC_UNROLL
      for (int k = 0; k < kTogether; ++k) {
        if (k >= rows) break;
        store_pair(wanted.rows.row(2 * (row + k)) + i, stride,
                   sums[k] + load_rows<V>(wanted.rows, 2 * (row + k), i));
      }
    }
  }
}

}  // namespace geoacoustic::kernel
