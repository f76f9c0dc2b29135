// The Sommerfeld integral, with s the horizontal slowness in units of the water's:
//     R_s = i k D exp(-i k D) * integral of R_p(s) (s / q) exp(i k q z) J0(k s r) ds,
// where q = sqrt(1 - s^2) and D = sqrt(r^2 + z^2). All poles and branch points of a passive seabed
// lie on or above the real axis, so the path may go anywhere in the fourth quadrant.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numbers>
#include <vector>

#include "geoacoustic/seabed.hpp"
#include "numerics/bessel.hpp"

namespace geoacoustic {

// Rules stop here: 100 times the nodes of a 1 km array at 2 kHz.
inline constexpr std::size_t kMaxNodes = 200'000;

inline Complex vertical_slowness(Complex s) {
  const Complex squared = 1.0 - s * s;
  return std::sqrt(Complex(squared.real(), std::abs(squared.imag())));
}

// One receiver at one frequency, with lengths times the water's wavenumber.
struct Path {
  double range, height;

  // i k D exp(-i k D) exp(i k q z) times J0 and J1 of k s r.
  [[nodiscard]] BesselPair oscillation(Complex s, Complex q) const {
    const double length = std::sqrt(range * range + height * height);
    const Complex factor =
        Complex(0, length) * std::polar(std::exp(growth(s, q)), q.real() * height - length);
    const auto [j0, j1] = scaled_bessel(s * range);
    return {.j0 = factor * j0, .j1 = factor * j1};
  }

  // The logarithm of the integrand's size, roughly.
  [[nodiscard]] double growth(Complex s, Complex q) const {
    return -s.imag() * range - q.imag() * height;
  }
};

struct Sommerfeld {
  Water water;
  std::vector<double> frequencies;  // ascending, evenly spaced
  std::vector<double> ranges;
  double height = 0;

  [[nodiscard]] Path path(double frequency, double range) const {
    const double wavenumber = 2 * std::numbers::pi * frequency / water.speed;
    return {.range = wavenumber * range, .height = wavenumber * height};
  }

  // The length, times the wavenumber, whose inverse is the natural depth of a contour.
  [[nodiscard]] double reach() const {
    const Path longest = path(frequencies.back(), std::ranges::max(ranges));
    return std::max(longest.range, std::sqrt(longest.height));
  }

  // The largest growth at `s` over all receivers and frequencies.
  [[nodiscard]] double growth(Complex s) const {
    const double highest =
        path(frequencies.back(), std::ranges::max(ranges)).growth(s, vertical_slowness(s));
    return std::max(highest, highest * frequencies.front() / frequencies.back());
  }
};

}  // namespace geoacoustic
