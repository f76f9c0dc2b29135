// The matrix that carries pressure and flux across an element, and its derivative in the
// eigenvalue. `N` is a number type of numerics/arithmetic.hpp, or a Pair of them.
//
// A sublayer's entries are sums of Ixaru's functions of Z = -phase^2 (n + e): xi = cosh(sqrt Z),
// eta_0 = sinh(sqrt Z) / sqrt Z and eta_m = (eta_(m-2) - (2m - 1) eta_(m-1)) / Z. A gradient adds
// the constant perturbation method's corrections, to second order. Their error does not grow with
// the vertical wavenumber, so a sublayer may be many wavelengths thick. Where the wave is
// evanescent the growth is divided out, so that nothing overflows.
#pragma once

#include "modes/elements.hpp"
#include "modes/transfer.hpp"
#include "reflection/elastic.hpp"

namespace geoacoustic::kernel {

template <class N>
struct Parts {
  using Real = N;
  static constexpr bool kComplex = false;
  static GEOACOUSTIC_INLINE N of(const N& re, const N& /*im*/) { return re; }
  static GEOACOUSTIC_INLINE N size(const N& x) { return Lanes<N>::abs(x); }
  static GEOACOUSTIC_INLINE N add(const N& x, const N& real) { return x + real; }
  static GEOACOUSTIC_INLINE N pick(const N& sign, const N& negative, const N& other) {
    return Lanes<N>::if_negative(sign, negative, other);
  }
  // a * b + c
  static GEOACOUSTIC_INLINE N fma(const N& a, const N& b, const N& c) {
    return Lanes<N>::fma(a, b, c);
  }
};

template <class V>
struct Parts<Pair<V>> {
  using Real = V;
  using N = Pair<V>;
  static constexpr bool kComplex = true;
  static GEOACOUSTIC_INLINE N of(const V& re, const V& im) { return {re, im}; }
  static GEOACOUSTIC_INLINE V size(const N& x) { return magnitude(x); }
  static GEOACOUSTIC_INLINE N add(const N& x, const V& real) { return {x.re + real, x.im}; }
  static GEOACOUSTIC_INLINE N pick(const V& sign, const N& negative, const N& other) {
    return choose(sign, negative, other);
  }
  static GEOACOUSTIC_INLINE N fma(const N& a, const N& b, const N& c) {
    return multiply_add(a, b, c);
  }
  static GEOACOUSTIC_INLINE N fma(const N& a, const V& b, const N& c) {
    return {Lanes<V>::fma(a.re, b, c.re), Lanes<V>::fma(a.im, b, c.im)};
  }
};

template <class N>
using Real = typename Parts<N>::Real;

template <class N>
GEOACOUSTIC_INLINE N number(Scalar<Real<N>> re, Scalar<Real<N>> im = 0) {
  return Parts<N>::of(Real<N>(re), Real<N>(im));
}

// Going down, it acts on the pressure and on p' / (k0 density). Going up, the flux has the other
// sign, and the diagonal entries change places.
template <class N>
struct Matrix {
  N a, b, c, d;

  [[nodiscard]] GEOACOUSTIC_INLINE Motion<N> cross(const Motion<N>& m, bool up) const {
    return {Parts<N>::fma(up ? d : a, m.p, b * m.v), Parts<N>::fma(up ? a : d, m.v, c * m.p)};
  }
  [[nodiscard]] GEOACOUSTIC_INLINE Motion<N> cross(const Motion<N>& m, bool up,
                                                   const Motion<N>& added) const {
    using P = Parts<N>;
    return {P::fma(up ? d : a, m.p, P::fma(b, m.v, added.p)),
            P::fma(up ? a : d, m.v, P::fma(c, m.p, added.v))};
  }
};

template <class N>
struct Propagator {
  Matrix<N> value, slope;
  N eta_1;          // of a sublayer
  Real<N> octaves;  // of growth that all have been divided by
};

// cos(pi x) and sin(pi x).
template <class V>
GEOACOUSTIC_INLINE Pair<V> half_turn(const V& x) {
  using L = Lanes<V>;
  const V whole = L::round(x);
  const V left = x - whole;
  const V square = -left * left;
  const V odd = L::abs(L::fnma(L::round(whole * constant<V>(0.5)), constant<V>(2), whole));
  const V sign = L::fnma(odd, constant<V>(2), constant<V>(1));
  return {series<0, 2, kSingle<V> ? 12 : 20>(square) * sign,
          series<1, 2, kSingle<V> ? 11 : 21>(square) * (left * sign)};
}

// The cosine and sine of an angle in the upper half-plane, both over 2^octaves.
template <class V>
struct Circular {
  Pair<V> cosine, sine;
  V octaves;
};

template <class V>
GEOACOUSTIC_INLINE Circular<V> circular(const Pair<V>& angle) {
  const V half = constant<V>(0.5);
  const Pair<V> turn = half_turn(angle.re * constant<V>(std::numbers::inv_pi));
  const V octaves = angle.im * constant<V>(std::numbers::log2e);
  const V falling = half * power_of_two(octaves * constant<V>(-2));
  return {{turn.re * (half + falling), turn.im * (falling - half)},
          {turn.im * (half + falling), turn.re * (half - falling)},
          octaves};
}

// xi, and then eta_0 to eta_Top.
template <class N, int Top>
struct Etas {
  N at[Top + 2];
  Real<N> octaves;
};

constexpr double eta_coefficient(int order, int term) {
  double value = 1;
  for (int i = 1; i <= order + term; ++i) value /= 2 * i + 1;
  for (int i = 1; i <= term; ++i) value /= 2 * i;
  return value;
}

template <int Order, int Term, int Last, class N>
GEOACOUSTIC_INLINE N eta_series(const N& z) {
  constexpr auto kCoefficient = static_cast<Scalar<Real<N>>>(eta_coefficient(Order, Term));
  if constexpr (Term + 1 == Last) {
    return Parts<N>::add(z * constant<Real<N>>(eta_coefficient(Order, Last)),
                         Real<N>(kCoefficient));
  } else {
    return Parts<N>::add(eta_series<Order, Term + 1, Last>(z) * z, Real<N>(kCoefficient));
  }
}

// The recurrence is stable upwards for large Z, and downwards from the power series for small.
template <int Top, class N>
GEOACOUSTIC_INLINE Etas<N, Top> etas(const N& z) {
  using P = Parts<N>;
  using V = Real<N>;
  using L = Lanes<V>;
  const V small = P::size(z) - constant<V>(Top > 1 ? 1 : 0.1);
  Etas<N, Top> f;
  f.octaves = constant<V>(0);
  GEOACOUSTIC_UNROLL
  for (N& eta : f.at) eta = z;
  if (L::any_negative(-small - constant<V>(1e-20))) {
    N inverse;
    if constexpr (P::kComplex) {
      const N root = decaying_root(N{-z.re, -z.im});
      const N over = N{root.re, -root.im} * L::reciprocal(norm(root));
      const Circular<V> wave = circular(root);
      f.octaves = wave.octaves;
      f.at[0] = wave.cosine;
      f.at[1] = wave.sine * over;
      inverse = N{-over.re, -over.im} * over;
    } else {
      const V half = constant<V>(0.5);
      const V size = L::max(L::abs(z), constant<V>(1e-6));
      const V over = L::rsqrt(size);
      const V root = size * over;
      const Pair<V> turn = half_turn(root * constant<V>(std::numbers::inv_pi));
      f.octaves = L::if_negative(z, constant<V>(0), root * constant<V>(std::numbers::log2e));
      const V falling = half * power_of_two(f.octaves * constant<V>(-2));
      f.at[0] = L::if_negative(z, turn.re, half + falling);
      f.at[1] = L::if_negative(z, turn.im, half - falling) * over;
      inverse = L::if_negative(z, -over, over) * over;
    }
    GEOACOUSTIC_UNROLL
    for (int m = 1; m <= Top; ++m) {
      f.at[m + 1] = P::fma(f.at[m], constant<V>(1 - 2 * m), f.at[m - 1]) * inverse;
    }
  }
  if (L::any_negative(small)) {
    constexpr int kLast = kSingle<V> ? 3 : 7;
    N near[Top + 2];
    near[Top + 1] = eta_series<Top, 0, kLast>(z);
    near[Top] = eta_series<Top - 1, 0, kLast>(z);
    GEOACOUSTIC_UNROLL
    for (int m = Top; m >= 1; --m) {
      near[m - 1] = P::fma(near[m + 1], z, near[m] * constant<V>(2 * m - 1));
    }
    GEOACOUSTIC_UNROLL
    for (int i = 0; i < Top + 2; ++i) f.at[i] = P::pick(small, near[i], f.at[i]);
    f.octaves = L::if_negative(small, constant<V>(0), f.octaves);
  }
  return f;
}

// Half of a sublayer's tilt or bend, with the loss that follows the slowness.
template <class N, class T>
GEOACOUSTIC_INLINE N lossy_half(const Element<T>& sublayer, T coefficient) {
  return number<N>(coefficient / 2, coefficient / 2 * sublayer.loss / (1 + sublayer.excess));
}

// The entries for a gradient, from xi on; or from eta_0 on, for twice their derivatives in Z.
template <class N>
GEOACOUSTIC_INLINE Matrix<N> graded_entries(const N* eta, const N& z_eta, const N& tilt,
                                            const N& bend) {
  using P = Parts<N>;
  using V = Real<N>;
  const N second = tilt * tilt * constant<V>(-1.0 / 6);
  const N bent = second * eta[3];
  const N lean = tilt * eta[2];
  return {eta[0] + bent - lean, P::fma(second, eta[4], eta[1] - bend * eta[3]),
          P::fma(bend, P::fma(eta[2], constant<V>(-3), eta[1]),
                 P::fma(second, eta[2], P::fma(bent, constant<V>(7), z_eta))),
          eta[0] + bent + lean};
}

template <class N>
GEOACOUSTIC_OUT_OF_LINE Propagator<N> sublayer_propagator(const Element<Scalar<Real<N>>>& sublayer,
                                                          const N& e) {
  using V = Real<N>;
  using T = Scalar<V>;
  const T squared = sublayer.phase * sublayer.phase;
  const N vertical = e + number<N>(sublayer.excess, sublayer.loss);
  const N z = vertical * V(-squared);
  const V rate(-squared / 2);  // half of dZ / de
  const V heavy(sublayer.phase * sublayer.density);
  if (sublayer.tilt == 0) {
    const auto f = etas<1>(z);
    const V light(-sublayer.phase * sublayer.lightness);
    const N diagonal = f.at[1] * rate;
    return {{f.at[0], f.at[1] * heavy, vertical * f.at[1] * light, f.at[0]},
            {diagonal, f.at[2] * (rate * heavy), (f.at[0] + f.at[1]) * (light * constant<V>(0.5)),
             diagonal},
            f.at[2],
            f.octaves};
  }
  const auto f = etas<4>(z);
  const N tilt = lossy_half<N>(sublayer, sublayer.tilt);
  const N bend = lossy_half<N>(sublayer, sublayer.bend);
  const V light(sublayer.lightness / sublayer.phase);
  const Matrix<N> m = graded_entries(f.at, z * f.at[1], tilt, bend);
  const Matrix<N> s = graded_entries(f.at + 1, f.at[0] + f.at[1], tilt, bend);
  return {{m.a, m.b * heavy, m.c * light, m.d},
          {s.a * rate, s.b * (rate * heavy), s.c * (rate * light), s.d * rate},
          f.at[2],
          f.octaves};
}

// The Chebyshev polynomials at an eigenvalue, and their derivatives in it. All steps share them.
template <class N>
struct Basis {
  using V = Real<N>;
  using T = Scalar<V>;
  using P = Parts<N>;

  GEOACOUSTIC_OUT_OF_LINE Basis(const Expansion<T>& expansion, const N& eigenvalue)
      : e(eigenvalue), terms(expansion.terms) {
    value[0] = number<N>(1);
    value[1] = (e + number<N>(-expansion.centre, expansion.loss)) * V(expansion.scale);
    slope[0] = number<N>(0);
    slope[1] = number<N>(expansion.scale);
    const N twice = value[1] + value[1];
    for (int k = 2; k < terms; ++k) {
      value[k] = twice * value[k - 1] - value[k - 2];
      slope[k] = P::fma(twice, slope[k - 1], value[k - 1] * V(2 * expansion.scale) - slope[k - 2]);
    }
  }

  GEOACOUSTIC_INLINE void add_term(const T* term, const N& x, Matrix<N>& m) const {
    const std::ptrdiff_t row = terms;
    m = {P::fma(x, V(term[0]), m.a), P::fma(x, V(term[row]), m.b), P::fma(x, V(term[2 * row]), m.c),
         P::fma(x, V(term[3 * row]), m.d)};
  }

  // The entries that the caller leaves unused are optimised away.
  [[nodiscard]] GEOACOUSTIC_INLINE Matrix<N> sum(const T* series) const {
    const N zero = number<N>(0);
    Matrix<N> m{zero, zero, zero, zero};
    for (int k = 0; k < terms; ++k) add_term(series + k, value[k], m);
    return m;
  }

  [[nodiscard]] GEOACOUSTIC_INLINE Propagator<N> across(const Element<T>& element) const {
    if (element.series == nullptr) return sublayer_propagator(element, e);
    const N zero = number<N>(0);
    Matrix<N> m{zero, zero, zero, zero};
    Matrix<N> change = m;
    for (int k = 0; k < terms; ++k) {
      add_term(element.series + k, value[k], m);
      add_term(element.series + k, slope[k], change);
    }
    return {m, change, zero, V(0)};
  }

  N e;
  int terms;
  N value[kMaxSeriesTerms], slope[kMaxSeriesTerms];
};

}  // namespace geoacoustic::kernel
