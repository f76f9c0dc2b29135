// Random streams that are the same on every platform, which those of <random> are not.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>

namespace geoacoustic {

// xoshiro256++ (Blackman and Vigna), seeded through splitmix64.
class Random {
 public:
  Random(std::uint64_t seed, std::uint64_t stream) {
    std::uint64_t counter = mix(mix(seed + kGolden) ^ stream);
    for (auto& word : state_) word = mix(counter += kGolden);
  }

  explicit Random(std::span<const std::uint64_t, 4> words) {
    std::ranges::copy(words, state_.begin());
  }
  void save(std::span<std::uint64_t, 4> words) const { std::ranges::copy(state_, words.begin()); }

  // On the open interval (0, 1).
  double uniform() { return (static_cast<double>(next() >> 12U) + 0.5) * 0x1p-52; }
  double uniform(double low, double high) { return low + (high - low) * uniform(); }
  std::size_t below(std::size_t count) {
    return static_cast<std::size_t>(uniform() * static_cast<double>(count));
  }
  bool coin() { return (next() >> 63U) != 0; }

  // The ratio of uniforms, with Leva's (1992) ovals, which spare nearly every logarithm.
  double normal() {
    for (;;) {
      const double x = uniform();
      const double y = uniform(-0.8578, 0.8578);
      const double dx = x - 0.449871;
      const double dy = std::abs(y) + 0.386595;
      const double oval = dx * dx + dy * (0.19600 * dy - 0.25472 * dx);
      if (oval < 0.27597 || (oval <= 0.27846 && y * y <= -4 * x * x * std::log(x))) return y / x;
    }
  }

  double cauchy() {
    for (;;) {
      const double x = uniform(-1, 1);
      const double y = uniform();
      if (x * x + y * y < 1) return x / y;
    }
  }

 private:
  static constexpr std::uint64_t kGolden = 0x9e3779b97f4a7c15;

  static std::uint64_t mix(std::uint64_t x) {
    x = (x ^ (x >> 30U)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27U)) * 0x94d049bb133111eb;
    return x ^ (x >> 31U);
  }

  std::uint64_t next() {
    auto& [a, b, c, d] = state_;
    const std::uint64_t result = std::rotl(a + d, 23) + a;
    const std::uint64_t shifted = b << 17U;
    c ^= a;
    d ^= b;
    b ^= c;
    a ^= d;
    c ^= shifted;
    d = std::rotl(d, 45);
    return result;
  }

  std::array<std::uint64_t, 4> state_{};
};

}  // namespace geoacoustic
