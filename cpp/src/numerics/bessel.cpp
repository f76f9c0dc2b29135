#include "numerics/bessel.hpp"

#include <cmath>
#include <numbers>

namespace geoacoustic {
namespace {

constexpr Complex kI{0, 1};

// Miller's downward recurrence, normalised by exp(i x) = J0 + 2 sum i^n Jn. That sum is as large
// as its terms when Im x <= 0, so nothing cancels.
BesselPair by_recurrence(Complex x, double size) {
  const Complex step = 2.0 * std::conj(x) / (size * size);
  Complex above = 0;
  Complex here = 1e-150;
  Complex sum = 0;
  for (int n = static_cast<int>(size + 10 * std::cbrt(size)) + 6; n > 0; --n) {
    sum = kI * (sum + here);
    const Complex lower = static_cast<double>(n) * step * here - above;
    above = here;
    here = lower;
  }
  const Complex scale = std::polar(1.0, x.real()) / (here + 2.0 * sum);
  return {.j0 = here * scale, .j1 = above * scale};
}

// Hankel's expansion. Its smallest term is about exp(-2 |x|).
BesselPair by_expansion(Complex x, double size) {
  const Complex inverse = std::conj(x) / (size * size);
  const Complex amplitude = std::sqrt(inverse / (2 * std::numbers::pi));
  const Complex outgoing = std::polar(1.0, x.real()) * Complex(1, -1) / std::numbers::sqrt2;
  const Complex incoming = std::conj(outgoing) * std::exp(2 * x.imag());
  const auto hankel_sum = [&](double order, Complex phase) {
    Complex even = 1;
    Complex odd = 0;
    Complex term = 1;
    for (int n = 1; n < 36 && std::norm(term) > 1e-32; ++n) {
      const double root = 2.0 * n - 1;
      term *= Complex(-inverse.imag(), inverse.real()) * ((4 * order - root * root) / (8 * n));
      (n % 2 == 0 ? even : odd) += term;
    }
    return amplitude *
           (outgoing * phase * (even + odd) + incoming * std::conj(phase) * (even - odd));
  };
  return {.j0 = hankel_sum(0, 1), .j1 = hankel_sum(1, -kI)};
}

}  // namespace

BesselPair scaled_bessel(Complex x) {
  const double size = std::sqrt(std::norm(x));
  if (size < 1e-8) return {.j0 = std::exp(x.imag()), .j1 = x / 2.0};
  return size < 18 ? by_recurrence(x, size) : by_expansion(x, size);
}

}  // namespace geoacoustic
