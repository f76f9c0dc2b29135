// The kernels' number type on a CPU: an xsimd batch of the unit's instruction set.
#pragma once

#include <xsimd/xsimd.hpp>

#include "numerics/arithmetic.hpp"

namespace geoacoustic::kernel {

template <class T, class Arch>
struct Lanes<xsimd::batch<T, Arch>> {
  using V = xsimd::batch<T, Arch>;
  using Scalar = T;
  static constexpr int kCount = static_cast<int>(V::size);
  static GEOACOUSTIC_INLINE V load(const T* from) { return V::load_aligned(from); }
  static GEOACOUSTIC_INLINE void store(T* to, V x) { x.store_aligned(to); }
  static GEOACOUSTIC_INLINE V load_shifted(const std::int32_t* from, unsigned bits) {
    const auto whole = xsimd::batch<std::int32_t, Arch>::load_aligned(from);
    return xsimd::batch_cast<T>(bits == 0 ? whole : whole << static_cast<int>(bits));
  }
  static GEOACOUSTIC_INLINE V fma(V a, V b, V c) { return xsimd::fma(a, b, c); }
  static GEOACOUSTIC_INLINE V fnma(V a, V b, V c) { return xsimd::fnma(a, b, c); }
  static GEOACOUSTIC_INLINE T sum(V x) { return xsimd::reduce_add(x); }
  static GEOACOUSTIC_INLINE V abs(V x) { return xsimd::abs(x); }
  static GEOACOUSTIC_INLINE V max(V a, V b) { return xsimd::max(a, b); }
  static GEOACOUSTIC_INLINE V min(V a, V b) { return xsimd::min(a, b); }
  static GEOACOUSTIC_INLINE bool any_negative(V x) { return xsimd::any(x < V(0)); }
  // AVX-512's divider is slow, but its 14-bit estimates need only one Newton step for a float.
  static constexpr bool kRefine = std::is_same_v<T, float> && kCount == 16;
  static GEOACOUSTIC_INLINE V reciprocal(V x) {
    if constexpr (!kRefine) return V(1) / x;
    const V guess = estimate<false>(x);
    return fma(guess, fnma(x, guess, V(1)), guess);
  }
  static GEOACOUSTIC_INLINE V rough_reciprocal(V x) {
    return kRefine ? estimate<false>(x) : V(1) / x;
  }
  static GEOACOUSTIC_INLINE V sqrt(V x) {
    if constexpr (!kRefine) return xsimd::sqrt(x);
    const V guess = estimate<true>(x);
    const V root = x * guess;
    return fma(fnma(root, root, x), V(0.5) * guess, root);
  }
  static GEOACOUSTIC_INLINE V rsqrt(V x) {
    if constexpr (!kRefine) return V(1) / xsimd::sqrt(x);
    const V guess = estimate<true>(x);
    return fma(fnma(x * guess, guess, V(1)), V(0.5) * guess, guess);
  }
  template <bool Root>
  static GEOACOUSTIC_INLINE V estimate(V x) {
    if constexpr (!kRefine) {
      return x;
    } else {
      return Root ? xsimd::rsqrt(x) : xsimd::reciprocal(x);
    }
  }
  static GEOACOUSTIC_INLINE V round(V x) { return xsimd::nearbyint(x); }
  static GEOACOUSTIC_INLINE V scale(V x, V power) {
    // Adding 2^mantissa leaves the biased exponent in the low bits, ready to shift into place.
    constexpr int kMantissa = kSingle<V> ? 23 : 52;
    const V biased = power + V(kSingle<V> ? T(0x1p23 + 127) : T(0x1p52 + 1023));
    using Bits = xsimd::as_unsigned_integer_t<T>;
    return x * xsimd::bitwise_cast<T>(xsimd::bitwise_cast<Bits>(biased) << kMantissa);
  }
  static GEOACOUSTIC_INLINE V exponent(V x) {
    constexpr int kMantissa = kSingle<V> ? 23 : 52;
    using Bits = xsimd::as_unsigned_integer_t<T>;
    const V base(kSingle<V> ? T(0x1p23) : T(0x1p52));
    return (xsimd::bitwise_cast<T>(xsimd::bitwise_cast<Bits>(x) >> kMantissa) | base) -
           (base + V(kSingle<V> ? T(127) : T(1023)));
  }
  static GEOACOUSTIC_INLINE V if_negative(V x, V then, V otherwise) {
    return xsimd::select(x < V(0), then, otherwise);
  }
};

}  // namespace geoacoustic::kernel
