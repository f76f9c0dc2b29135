// Complex arithmetic over any number type: float, double, a SIMD batch or a CUDA thread's scalar.
// Nothing here calls the standard library beyond what CUDA also has.
#pragma once

#include <cmath>
#include <cstdint>
#include <numbers>
#include <type_traits>

#if defined(__CUDACC__)
#define GEOACOUSTIC_INLINE __host__ __device__ __forceinline__
#elif defined(_MSC_VER)
#define GEOACOUSTIC_INLINE __forceinline
#elif (defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)) && !defined(__AVX__)
#define GEOACOUSTIC_INLINE \
  inline  // instrumented and inlined, the kernels take many minutes to compile
#else
// Forced, so that no copy built for one instruction set is ever linked into another's unit.
#define GEOACOUSTIC_INLINE inline __attribute__((always_inline))
#endif

// For a large kernel with many callers, which would take minutes to compile if inlined. It must be
// a template of the number type, since that keeps the instruction sets' copies apart.
#if defined(_MSC_VER)
#define GEOACOUSTIC_OUT_OF_LINE __declspec(noinline)
#else
#define GEOACOUSTIC_OUT_OF_LINE __attribute__((noinline))
#endif

#if defined(__GNUC__) && !defined(__CUDACC__)
#define GEOACOUSTIC_INLINE_LAMBDA __attribute__((always_inline))
#else
#define GEOACOUSTIC_INLINE_LAMBDA
#endif

#if defined(__CUDACC__) || defined(__clang__)
#define GEOACOUSTIC_UNROLL _Pragma("unroll")
#elif defined(__GNUC__)
#define GEOACOUSTIC_UNROLL _Pragma("GCC unroll 16")
#else
#define GEOACOUSTIC_UNROLL
#endif

namespace geoacoustic::kernel {

// The operations that differ between number types. numerics/batch.hpp specialises it for batches.
template <class V>
struct Lanes {
  using Scalar = V;
  static constexpr int kCount = 1;
  static GEOACOUSTIC_INLINE V load(const V* from) { return *from; }
  static GEOACOUSTIC_INLINE void store(V* to, V x) { *to = x; }
  // Whole numbers, after a shift to the left.
  static GEOACOUSTIC_INLINE V load_shifted(const std::int32_t* from, unsigned bits) {
    return static_cast<V>(static_cast<std::int32_t>(static_cast<std::uint32_t>(*from) << bits));
  }
  static GEOACOUSTIC_INLINE V fma(V a, V b, V c) { return a * b + c; }
  static GEOACOUSTIC_INLINE V fnma(V a, V b, V c) { return c - a * b; }
  static GEOACOUSTIC_INLINE V sum(V x) { return x; }
  static GEOACOUSTIC_INLINE V abs(V x) { return std::fabs(x); }
  static GEOACOUSTIC_INLINE V max(V a, V b) { return std::fmax(a, b); }
  static GEOACOUSTIC_INLINE V min(V a, V b) { return std::fmin(a, b); }
  static GEOACOUSTIC_INLINE bool any_negative(V x) { return x < 0; }
  static GEOACOUSTIC_INLINE V reciprocal(V x) { return V(1) / x; }
  static GEOACOUSTIC_INLINE V rough_reciprocal(V x) { return V(1) / x; }  // to 14 bits or more
  static GEOACOUSTIC_INLINE V sqrt(V x) { return std::sqrt(x); }
  static GEOACOUSTIC_INLINE V rsqrt(V x) { return V(1) / std::sqrt(x); }
  static GEOACOUSTIC_INLINE V round(V x) { return std::rint(x); }
  static GEOACOUSTIC_INLINE V scale(V x, V power) { return std::ldexp(x, static_cast<int>(power)); }
  static GEOACOUSTIC_INLINE V exponent(V x) { return std::logb(x); }  // of a positive number
  static GEOACOUSTIC_INLINE V if_negative(V x, V then, V otherwise) {
    return x < 0 ? then : otherwise;
  }
};

template <class V>
using Scalar = typename Lanes<V>::Scalar;

template <class V>
inline constexpr bool kSingle = std::is_same_v<Scalar<V>, float>;

template <class V>
GEOACOUSTIC_INLINE V constant(double value) {
  return V(static_cast<Scalar<V>>(value));
}

template <class V>
struct Pair {
  V re, im;
};

template <class V>
GEOACOUSTIC_INLINE Pair<V> operator+(const Pair<V>& a, const Pair<V>& b) {
  return {a.re + b.re, a.im + b.im};
}

template <class V>
GEOACOUSTIC_INLINE Pair<V> operator-(const Pair<V>& a, const Pair<V>& b) {
  return {a.re - b.re, a.im - b.im};
}

template <class V>
GEOACOUSTIC_INLINE Pair<V> operator*(const Pair<V>& a, const V& b) {
  return {a.re * b, a.im * b};
}

template <class V>
GEOACOUSTIC_INLINE Pair<V> operator*(const Pair<V>& a, const Pair<V>& b) {
  using L = Lanes<V>;
  return {L::fnma(a.im, b.im, a.re * b.re), L::fma(a.im, b.re, a.re * b.im)};
}

// a * b + c
template <class V>
GEOACOUSTIC_INLINE Pair<V> multiply_add(const Pair<V>& a, const Pair<V>& b, const Pair<V>& c) {
  using L = Lanes<V>;
  return {L::fnma(a.im, b.im, L::fma(a.re, b.re, c.re)),
          L::fma(a.im, b.re, L::fma(a.re, b.im, c.im))};
}

// c - a * b
template <class V>
GEOACOUSTIC_INLINE Pair<V> multiply_subtract(const Pair<V>& a, const Pair<V>& b, const Pair<V>& c) {
  using L = Lanes<V>;
  return {L::fma(a.im, b.im, L::fnma(a.re, b.re, c.re)),
          L::fnma(a.im, b.re, L::fnma(a.re, b.im, c.im))};
}

template <class V>
GEOACOUSTIC_INLINE Pair<V> conjugate(const Pair<V>& a) {
  return {a.re, -a.im};
}

template <class V>
GEOACOUSTIC_INLINE V norm(const Pair<V>& a) {
  return Lanes<V>::fma(a.re, a.re, a.im * a.im);
}

template <class V>
GEOACOUSTIC_INLINE Pair<V> operator/(const Pair<V>& a, const Pair<V>& b) {
  using L = Lanes<V>;
  const V scale = L::reciprocal(norm(b));
  return {L::fma(a.im, b.im, a.re * b.re) * scale, L::fnma(a.re, b.im, a.im * b.re) * scale};
}

// The first-quadrant root of a number with a positive imaginary part, from half of the number and
// `square`, which is |half| + |half.re|. The smaller part comes from a quotient, so nothing
// cancels.
template <class V>
GEOACOUSTIC_INLINE Pair<V> upper_root(const Pair<V>& half, const V& square) {
  using L = Lanes<V>;
  const V inverse = L::rsqrt(square);
  const V large = square * inverse;
  const V small = half.im * inverse;
  return {L::if_negative(half.re, small, large), L::if_negative(half.re, large, small)};
}

template <class V>
GEOACOUSTIC_INLINE Pair<V> upper_root(const Pair<V>& a) {
  const V half = constant<V>(0.5);
  return upper_root(a * half, half * (Lanes<V>::sqrt(norm(a)) + Lanes<V>::abs(a.re)));
}

constexpr double taylor_coefficient(double rate, int order) {
  double value = 1;
  for (int n = 1; n <= order; ++n) value *= rate / n;
  return value;
}

// The sum over n = Order, Order + Stride, ... Last of (rate^n / n!) x^((n - Order) / Stride).
template <int Order, int Stride, int Last, class V>
GEOACOUSTIC_INLINE V series(const V& x) {
  constexpr double kRate = Stride == 1 ? std::numbers::ln2 : std::numbers::pi;
  constexpr double kCoefficient = taylor_coefficient(kRate, Order);
  if constexpr (Order + Stride > Last) {
    return constant<V>(kCoefficient);
  } else {
    return Lanes<V>::fma(series<Order + Stride, Stride, Last>(x), x, constant<V>(kCoefficient));
  }
}

// For powers up to about zero. The floor keeps later products clear of slow subnormal numbers.
template <class V>
GEOACOUSTIC_INLINE V power_of_two(const V& power, double floor = kSingle<V> ? -30 : -100) {
  using L = Lanes<V>;
  const V floored = L::max(power, constant<V>(floor));
  const V whole = L::round(floored);
  return L::scale(series<0, 1, kSingle<V> ? 6 : 13>(floored - whole), whole);
}

inline constexpr double kOctavesPerTurn = -9.064720283654388;  // -2 pi / ln 2

// exp(2 pi i turns), for Im(turns) >= 0. Whole turns are removed exactly, so a large phase costs
// no more. The half angle needs no quadrant logic, and one squaring restores the whole.
template <class V>
GEOACOUSTIC_INLINE Pair<V> phasor(const Pair<V>& turns) {
  using L = Lanes<V>;
  const V fraction = turns.re - L::round(turns.re);
  const V square = -fraction * fraction;
  const V cosine = series<0, 2, kSingle<V> ? 12 : 20>(square);
  const V sine = series<1, 2, kSingle<V> ? 11 : 21>(square) * fraction;
  const V decay = power_of_two(turns.im * constant<V>(kOctavesPerTurn));
  return {L::fnma(sine, sine, cosine * cosine) * decay, (sine + sine) * cosine * decay};
}

// first + x (next + x (...))
template <class V, class... Rest>
GEOACOUSTIC_INLINE V polynomial(const V& x, double first, Rest... rest) {
  if constexpr (sizeof...(rest) == 0) {
    return constant<V>(first);
  } else {
    return Lanes<V>::fma(polynomial(x, rest...), x, constant<V>(first));
  }
}

// The same, by minimax polynomials if in float. Their error of 3e-6 is what rounding leaves of a
// phase of a few turns.
template <class V>
GEOACOUSTIC_INLINE Pair<V> quick_phasor(const Pair<V>& turns) {
  using L = Lanes<V>;
  if constexpr (kSingle<V>) {
    const V x = turns.re - L::round(turns.re);
    const V square = x * x;
    const V octaves = L::max(turns.im * constant<V>(kOctavesPerTurn), constant<V>(-30));
    const V whole = L::round(octaves);
    // NOLINTBEGIN(modernize-use-std-numbers): the fit departs from ln 2
    const V decay = L::scale(
        polynomial(octaves - whole, 1, 0.693121529, 0.24022021, 0.0559196909, 0.00968190974),
        whole);
    // NOLINTEND(modernize-use-std-numbers)
    return {decay * polynomial(square, 1, -19.7390496, 64.9302791, -85.2868517, 58.8525448,
                               -21.1625934),
            decay * x *
                polynomial(square, 6.28318282, -41.3414214, 81.5961838, -76.5801001, 41.2053928,
                           -12.271259)};
  } else {
    return phasor(turns);
  }
}

// The same to 1e-6, for at most kSmallTurns in size, at half the cost.
inline constexpr double kSmallTurns = 0.08;
template <class V>
GEOACOUSTIC_INLINE Pair<V> small_phasor(const Pair<V>& turns) {
  const V square = turns.re * turns.re;
  const V decay = polynomial(turns.im, 1, -6.28299942, 19.7162081, -40.4501439, 51.0185927);
  return {decay * polynomial(square, 1, -19.7377117, 64.1818746),
          decay * turns.re * polynomial(square, 6.28318312, -41.3389704, 80.7501142)};
}

// To within 0.005, with the right slope at zero.
template <class V>
GEOACOUSTIC_INLINE V rough_arctangent(const V& y, const V& x) {
  using L = Lanes<V>;
  const V bend = constant<V>(0.28);  // atan(t) is about t / (1 + 0.28 t^2)
  const V steep = x * x - y * y;
  const V angle =
      x * y / L::if_negative(steep, L::fma(bend * x, x, y * y), L::fma(bend * y, y, x * x));
  const V right = constant<V>(std::numbers::pi / 2);
  return L::if_negative(steep, L::if_negative(x * y, -right, right) - angle, angle);
}

}  // namespace geoacoustic::kernel
