// What normal_modes() tells of each root: its group speed and its shape. Each lane is a mode.
#pragma once

#include "modes/shooting.hpp"

namespace geoacoustic::kernel {

// The derivative of a sublayer's matrix in ln(frequency), at a fixed eigenvalue and fixed speeds.
template <class V>
GEOACOUSTIC_INLINE Matrix<Pair<V>> by_log_frequency(const Element<Scalar<V>>& sublayer,
                                                    const Pair<V>& e,
                                                    const Propagator<Pair<V>>& m) {
  using N = Pair<V>;
  // Z, the tilt and the bend all go as the frequency squared.
  const N vertical = e + number<N>(sublayer.excess, sublayer.loss);
  const N twice = vertical + vertical;
  const Matrix<N> found{twice * m.slope.a, multiply_add(twice, m.slope.b, m.value.b),
                        twice * m.slope.c - m.value.c, twice * m.slope.d};
  if (sublayer.tilt == 0) return found;
  // These are the terms of graded_entries(), each times its power of the frequency.
  const auto f = etas<3>(vertical * V(-sublayer.phase * sublayer.phase));
  const N tilt = lossy_half<N>(sublayer, 2 * sublayer.tilt);
  const N bend = lossy_half<N>(sublayer, 2 * sublayer.bend);
  const N second = tilt * tilt * constant<V>(-1.0 / 6);
  const N bent = second * f.at[3];
  const N lean = tilt * f.at[2];
  const N flux =
      bend * (f.at[1] - f.at[2] * constant<V>(3)) + second * f.at[2] + bent * constant<V>(7);
  return {found.a + bent - lean,
          found.b + (second * f.at[4] - bend * f.at[3]) * V(sublayer.phase * sublayer.density),
          found.c + flux * V(sublayer.lightness / sublayer.phase), found.d + bent + lean};
}

// Takes one more Newton step, and finds de / d ln(frequency).
template <class V>
GEOACOUSTIC_INLINE void find_drifts(const ModeDetails<Scalar<V>>& view, int first) {
  using N = Pair<V>;
  const Chain<Scalar<V>>& chain = view.chain;
  const auto dispersion = [&](int i) GEOACOUSTIC_INLINE_LAMBDA {
    return number<N>(view.dispersions[i].re, view.dispersions[i].im);
  };
  N e = load_rows<V>(view.roots, kRootRe, first);
  N decay = load_rows<V>(view.roots, kDecayRe, first);
  Solution<V> s = in_half_space(chain, decay);
  Motion<N> drift = s.by_eigenvalue * dispersion(chain.count);
  for (int i = chain.count - 1; i >= 0; --i) {
    const Propagator<N> m = sublayer_propagator(chain.elements[i], e);
    const Motion<N> added = by_log_frequency(chain.elements[i], e, m)
                                .cross(s.at, true, m.slope.cross(s.at, true) * dispersion(i));
    s.level = -m.octaves;  // so that it ends as the octaves of the rescaling alone
    s.cross(m, true, true);
    drift = m.value.cross(drift, true, added) * Lanes<V>::scale(constant<V>(1), -s.level);
  }
  store_pair(view.drifts.row(0) + first, view.drifts.stride,
             (number<N>(0) - drift.p) / s.by_eigenvalue.p);
  // Between two roots that all but coincide, the step could be of any size.
  const N step = s.at.p / s.by_eigenvalue.p;
  const V excess =
      magnitude(step) - Lanes<V>::load(view.roots.row(kGap) + first) * constant<V>(0.1);
  move_root(choose(excess, step, number<N>(0)), e, decay);
  store_pair(view.roots.row(kRootRe) + first, view.roots.stride, e);
  store_pair(view.roots.row(kDecayRe) + first, view.roots.stride, decay);
}

// Shooting is accurate only while the mode grows. So the solutions from the surface and from the
// half-space are joined where their product is largest. Each one's Wronskian with its own
// derivative in e is k0 times the integral of p^2 / density over all that it has crossed.
template <class V>
GEOACOUSTIC_INLINE void find_shapes(const ModeDetails<Scalar<V>>& view, int first, int count) {
  using L = Lanes<V>;
  using N = Pair<V>;
  using T = Scalar<V>;
  constexpr double kWidest = 1000;  // octaves, within the range of a double
  const Chain<T>& chain = view.chain;
  const N e = load_rows<V>(view.roots, kRootRe, first);
  const N decay = load_rows<V>(view.roots, kDecayRe, first);
  const N zero = number<N>(0);
  Arena<V> arena{view.scratch};
  auto* rising = arena.template take<Solution<V>>(chain.count + 1);
  auto* sinking = arena.template take<Solution<V>>(chain.count + 1);
  rising[chain.count] = in_half_space(chain, decay);
  sinking[0] = {{zero, number<N>(1)}, {zero, zero}, constant<V>(0)};
  for (int pass = 0; pass < 2 * chain.count; ++pass) {
    const bool up = pass >= chain.count;
    const int i = up ? 2 * chain.count - 1 - pass : pass;
    Solution<V>& next = up ? rising[i] = rising[i + 1] : sinking[i + 1] = sinking[i];
    next.cross(sublayer_propagator(chain.elements[i], e), up, true);
  }
  const auto integral = [](const Solution<V>& s) GEOACOUSTIC_INLINE_LAMBDA {
    return s.at.v * s.by_eigenvalue.p - s.at.p * s.by_eigenvalue.v;
  };
  V join = constant<V>(0);
  V strongest = constant<V>(-1e30);
  V levels[2] = {join, join};
  N match = zero;
  N norm_squared = zero;
  for (int i = 1; i <= chain.count; ++i) {
    const Motion<N>& up = rising[i].at;
    const Motion<N>& down = sinking[i].at;
    const V size = norm(up.p) + norm(up.v);
    const V strength = rising[i].level + sinking[i].level +
                       constant<V>(0.5) * L::exponent(size * (norm(down.p) + norm(down.v)));
    const V better = strongest - strength;
    const N ratio =
        (down.p * N{up.p.re, -up.p.im} - down.v * N{up.v.re, -up.v.im}) * L::reciprocal(size);
    strongest = L::if_negative(better, strength, strongest);
    join = L::if_negative(better, V(static_cast<T>(i)), join);
    levels[0] = L::if_negative(better, sinking[i].level, levels[0]);
    levels[1] = L::if_negative(better, rising[i].level, levels[1]);
    match = choose(better, ratio, match);
    norm_squared =
        choose(better, integral(sinking[i]) + ratio * ratio * integral(rising[i]), norm_squared);
  }
  const N squared = number<N>(view.k0) / norm_squared;
  const N root = upper_root(N{squared.re, L::abs(squared.im)});
  const N scales[2] = {{root.re, L::if_negative(squared.im, -root.im, root.im)},
                       match * N{root.re, L::if_negative(squared.im, -root.im, root.im)}};
  for (int at = 0; at < view.depth_count; ++at) {
    const Station<T>& station = view.depths[at];
    const int node = station.from_surface.node;
    const V above = V(static_cast<T>(node)) - join;
    N value = zero;
    V level = constant<V>(0);
    if (node == chain.count) {
      const V phase(station.from_surface.part.phase);
      value = half_turn(decay.im * phase * constant<V>(-std::numbers::inv_pi)) * scales[1];
      level = decay.re * phase * constant<V>(-std::numbers::log2e) - levels[1];
    }
    for (int side = 0; side < 2 && node < chain.count; ++side) {
      const V wanted = side == 0 ? above : -above - constant<V>(0.5);
      if (!L::any_negative(wanted)) continue;
      const Tap<T>& tap = side == 0 ? station.from_surface : station.from_seabed;
      const Solution<V>& from = (side == 0 ? sinking : rising)[tap.node];
      const Propagator<N> m = sublayer_propagator(tap.part, e);
      value = choose(wanted, m.value.cross(from.at, tap.upward).p * scales[side], value);
      level = L::if_negative(wanted, from.level + m.octaves - levels[side], level);
    }
    value = value * power_of_two(L::min(level, constant<V>(kWidest)), -kWidest);
    const T* lanes = reinterpret_cast<const T*>(&value);
    for (int mode = 0; mode < count; ++mode) {
      view.shapes[std::ptrdiff_t{first + mode} * view.depth_count + at] = {lanes[mode],
                                                                           lanes[L::kCount + mode]};
    }
  }
}

}  // namespace geoacoustic::kernel
