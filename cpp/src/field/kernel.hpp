// The depth-dependent Green's function, for any number type of numerics/arithmetic.hpp.
// The units are those of reflection/elastic.hpp, with the slowest water as the reference.
//
// With u the solution that vanishes at the surface and v the one that the seabed allows,
//     p = 2 k0 / (density at the source) * integral of u(upper) v(lower) / v(0) J0(k0 s r) s ds,
// where "upper" and "lower" are the source's and the receiver's depths in order. Each solution is
// carried towards the source, which is the way that it grows, so both are stable.
#pragma once

#include <cstddef>

#include "reflection/elastic.hpp"

namespace geoacoustic::kernel {

// From the surface down. A station is at a sublayer's foot above the source, and at its top below.
template <class T>
struct Column {
  const FluidLayer<T>* sublayers;
  int count;
  int above;  // the source
  int stations;
};

// Rows of complex values, as in GroupView, from one lane on.
template <class V>
struct Rows {
  Scalar<V>* first;
  std::ptrdiff_t stride;

  [[nodiscard]] GEOACOUSTIC_INLINE Pair<V> get(int row) const {
    return load_pair<V>(first + stride * 2 * row, stride);
  }
  GEOACOUSTIC_INLINE void set(int row, const Pair<V>& value) const {
    store_pair(first + stride * 2 * row, stride, value);
  }
};

// Crosses sublayers one after another. Those of a gradient are thin, and with `Series` their cosine
// and sine are short series in (q h)^2, which need no root. Their growth is taken out every so
// often.
template <class V, bool Series>
class Traverse {
 public:
  GEOACOUSTIC_INLINE explicit Traverse(const Pair<V>& water_squared) : water_(water_squared) {}

  // Multiplies `scale` by whatever multiplies the solution.
  GEOACOUSTIC_INLINE void cross(const FluidLayer<Scalar<V>>& sublayer, Response<V>& at,
                                Pair<V>& scale) {
    // An even array in even water repeats one crossing.
    if (sublayer.turns != last_.turns || sublayer.excess_re != last_.excess_re ||
        sublayer.excess_im != last_.excess_im) {
      prepare(sublayer);
    }
    at = crossing_.up(at, V(sublayer.density), V(1 / sublayer.density));
    if (!thin_) {
      scale = scale * crossing_.scale;
      return;
    }
    turns_ += sublayer.turns;
    excess_ += sublayer.turns * sublayer.excess_re;
    if (++unscaled_ < kMostUnscaled || !(turns_ > 0)) return;
    const V decay = decaying_root(Pair<V>{water_.re + V(excess_ / turns_), water_.im}).im;
    const V shrink = power_of_two(decay * V(turns_) * constant<V>(kOctavesPerTurn));
    at = {at.p * shrink, at.w * shrink};
    scale = scale * shrink;
    turns_ = excess_ = 0;
    unscaled_ = 0;
  }

 private:
  static constexpr int kMostUnscaled = 8;  // each grows by at most e

  GEOACOUSTIC_INLINE void prepare(const FluidLayer<Scalar<V>>& sublayer) {
    last_ = sublayer;
    const Pair<V> squared = Pair<V>{V(sublayer.excess_re), V(sublayer.excess_im)} + water_;
    const V h = V(sublayer.turns) * constant<V>(2 * std::numbers::pi);
    const Pair<V> x = squared * (h * h);
    thin_ = Series && !Lanes<V>::any_negative(constant<V>(1) - magnitude(x));
    if (!thin_) {
      crossing_ = crossing(squared, V(sublayer.turns));
      return;
    }
    crossing_.cosine = even_series<0>(x);
    crossing_.over = even_series<1>(x) * h;
    crossing_.times = crossing_.over * squared;
  }

  // The sum of (-x)^n / (2 n + Order)!, for |x| up to 1.
  template <int Order>
  static GEOACOUSTIC_INLINE Pair<V> even_series(const Pair<V>& x) {
    constexpr double kCoefficient = taylor_coefficient(1, Order);
    const Pair<V> first{constant<V>(Order % 4 < 2 ? kCoefficient : -kCoefficient), constant<V>(0)};
    if constexpr (Order >= (kSingle<V> ? 10 : 16)) {
      return first;
    } else {
      const Pair<V> rest = even_series<Order + 2>(x);
      return {Lanes<V>::fnma(rest.im, x.im, Lanes<V>::fma(rest.re, x.re, first.re)),
              Lanes<V>::fma(rest.im, x.re, rest.re * x.im)};
    }
  }

  Pair<V> water_;
  Crossing<V> crossing_{water_, water_, water_, water_, water_};
  FluidLayer<Scalar<V>> last_{0, 0, 0, -1, -1};
  Scalar<V> turns_ = 0, excess_ = 0;  // summed over the unscaled sublayers
  int unscaled_ = 0;
  bool thin_ = false;
};

// Writes u v for each station, and returns v(0). It needs two rows for each station. Both
// are multiplied by exp(i q h) for each sublayer or, with `Series`, by some other common factor.
template <class V, bool Series = false>
GEOACOUSTIC_INLINE Pair<V> through_column(const Column<Scalar<V>>& column,
                                          const Pair<V>& water_squared, const Response<V>& floor,
                                          const Rows<V>& rows) {
  using T = Scalar<V>;
  const Pair<V> zero{constant<V>(0), constant<V>(0)};
  const Pair<V> one{constant<V>(1), constant<V>(0)};
  Response<V> ends[2] = {{zero, zero - one}, floor};  // going down, the slope's sign is turned
  Pair<V> scales[2] = {one, one};                     // since the last station
  const int counts[2] = {column.above, column.count - column.above};
  const auto sublayer_at = [&](int side, int i) -> const FluidLayer<T>& {
    return column.sublayers[side == 0 ? i : column.count - 1 - i];
  };
  for (int side = 0; side < 2; ++side) {
    Response<V> at = ends[side];
    Pair<V> scale = one;
    Traverse<V, Series> traverse(water_squared);
    for (int i = 0; i < counts[side]; ++i) {
      const FluidLayer<T>& sublayer = sublayer_at(side, i);
      traverse.cross(sublayer, at, scale);
      if (sublayer.station < 0) continue;
      rows.set(sublayer.station, at.p);
      rows.set(column.stations + sublayer.station, scale);
      scale = one;
    }
    ends[side] = at;
    scales[side] = scale;
  }
  for (int side = 0; side < 2; ++side) {
    Pair<V> factor = scales[side] * ends[1 - side].p;
    for (int i = counts[side] - 1; i >= 0; --i) {
      const int station = sublayer_at(side, i).station;
      if (station < 0) continue;
      factor = choose(magnitude(factor) - constant<V>(1e-18), zero, factor);  // no subnormals
      rows.set(station, rows.get(station) * factor);
      factor = factor * rows.get(column.stations + station);
    }
  }
  return zero - multiply_add(ends[1].w, ends[0].p, ends[0].w * ends[1].p);
}

// u v / v(0) at each station.
template <class V>
GEOACOUSTIC_INLINE void green(const Column<Scalar<V>>& column, const Pair<V>& water_squared,
                              const Response<V>& floor, const Rows<V>& rows) {
  const Pair<V> inverse = Pair<V>{constant<V>(1), constant<V>(0)} /
                          through_column<V, true>(column, water_squared, floor, rows);
  for (int i = 0; i < column.stations; ++i) rows.set(i, rows.get(i) * inverse);
}

// The same where the water is known: all is linear in the floor's response. `water` holds the
// part of p and then of w, for each station and last for v(0).
template <class V>
GEOACOUSTIC_INLINE void planned_green(const Scalar<V>* water, int stations,
                                      const Response<V>& floor, const Rows<V>& rows) {
  const auto combined = [&](int row) {
    const Scalar<V>* parts = water + rows.stride * 4 * row;
    return multiply_add(load_pair<V>(parts, rows.stride), floor.p,
                        load_pair<V>(parts + 2 * rows.stride, rows.stride) * floor.w);
  };
  const Pair<V> inverse = Pair<V>{constant<V>(1), constant<V>(0)} / combined(stations);
  for (int i = 0; i < stations; ++i) rows.set(i, combined(i) * inverse);
}

// J0(2 pi turns) in the fourth quadrant: Hankel's expansion, or the power series near zero.
template <class V>
GEOACOUSTIC_INLINE Pair<V> bessel_j0(const Pair<V>& turns) {
  using L = Lanes<V>;
  const Pair<V> one{constant<V>(1), constant<V>(0)};
  const Pair<V> x = turns * constant<V>(2 * std::numbers::pi);
  const V near = norm(x) - constant<V>(kSingle<V> ? 7 * 7 : 13 * 13);
  const Pair<V> inverse = one / choose(near, one, x);
  const Pair<V> square = inverse * inverse;
  Pair<V> even = one;
  Pair<V> odd = one;
  const auto ratio = [](int n) { return (2.0 * n - 1) * (2.0 * n - 1) / (8.0 * n); };
  GEOACOUSTIC_UNROLL
  for (int n = kSingle<V> ? 6 : 16; n > 0; n -= 2) {
    even = multiply_add(even, square * constant<V>(-ratio(n) * ratio(n - 1)), one);
    odd = multiply_add(odd, square * constant<V>(-ratio(n + 1) * ratio(n)), one);
  }
  odd = times_i(odd * inverse) * constant<V>(-0.125);
  const Pair<V> incoming = phasor(Pair<V>{constant<V>(0.125) - turns.re, -turns.im});
  Pair<V> value = decaying_root(inverse * constant<V>(0.5 * std::numbers::inv_pi)) *
                  multiply_add(incoming, even - odd, (even + odd) / incoming);
  if (L::any_negative(near)) {
    const Pair<V> small = choose(near, x, one);
    const Pair<V> quarter = small * small * constant<V>(-0.25);
    Pair<V> sum = one;
    for (int n = kSingle<V> ? 16 : 32; n > 0; --n) {
      sum = multiply_add(sum, quarter * constant<V>(1.0 / (n * n)), one);
    }
    value = choose(near, sum, value);
  }
  return value;
}

// A row of J0(2 pi slowness turns), for one node and `width` ranges.
template <class V>
GEOACOUSTIC_INLINE void bessel_row(const Pair<double>& slowness, const double* turns,
                                   std::ptrdiff_t width, double* row) {
  const Pair<V> s{V(slowness.re), V(slowness.im)};
  for (std::ptrdiff_t i = 0; i < width; i += Lanes<V>::kCount) {
    store_pair(row + i, width, bessel_j0(s * Lanes<V>::load(turns + i)));
  }
}

// One frequency of a fast-field plan. Its group's receivers are the distinct ranges, if fixed.
template <class T>
struct FieldView {
  GroupView<T> group;
  const T* water;       // for planned_green(); null if the depths vary
  const T* horizontal;  // slowness at each node
  const T* measures;    // by receiver: the weights but for J0, if the ranges vary
};

template <class T>
struct Hydrophone {
  int station;
  T turns;  // range * frequency / reference speed
};

// What some nodes add to receiver i, whose range may vary.
template <class V>
GEOACOUSTIC_INLINE Pair<V> heard(const FieldView<Scalar<V>>& field,
                                 const Hydrophone<Scalar<V>>& hydrophone, int i, int node,
                                 const Scalar<V>* rows) {
  const std::ptrdiff_t stride = field.group.node_stride;
  return load_pair<V>(field.measures + stride * 2 * i + node, stride) *
         load_pair<V>(rows + stride * 2 * hydrophone.station + node, stride) *
         bessel_j0(load_pair<V>(field.horizontal + node, stride) * V(hydrophone.turns));
}

}  // namespace geoacoustic::kernel
