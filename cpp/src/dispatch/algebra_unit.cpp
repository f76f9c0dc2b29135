#include "dispatch/unit.hpp"
#include "numerics/algebra.hpp"

namespace geoacoustic::GEOACOUSTIC_UNIT {
namespace {

void add_normal_equations(const float* rows, int count, std::ptrdiff_t length, double* matrix,
                          double* gradient) {
  using V = Number<float>;
  using L = kernel::Lanes<V>;
  constexpr int kTogether = 4;  // sums in flight
  for (int i = 0; i <= count; ++i) {
    const int columns = i < count ? i + 1 : count;
    double* to = i < count ? matrix + std::ptrdiff_t{i} * count : gradient;
    for (int j = 0; j < columns; j += kTogether) {
      V sums[kTogether];
      const float* others[kTogether];
      for (int k = 0; k < kTogether; ++k) {
        sums[k] = V(0);
        others[k] = rows + length * (j + k < columns ? j + k : j);
      }
      for (std::ptrdiff_t at = 0; at < length; at += L::kCount) {
        const V here = L::load(rows + length * i + at);
        for (int k = 0; k < kTogether; ++k)
          sums[k] = L::fma(here, L::load(others[k] + at), sums[k]);
      }
      for (int k = 0; k < kTogether && j + k < columns; ++k) to[j + k] += L::sum(sums[k]);
    }
  }
}

void factorise(double* rows, int count, std::ptrdiff_t length) {
  using V = Number<double>;
  using L = kernel::Lanes<V>;
  for (int i = 0; i < count; ++i) {
    double* row = rows + length * i;
    const int first = i / L::kCount * L::kCount;  // what falls left of the diagonal is never read
    for (std::ptrdiff_t at = first; at < length; at += L::kCount) {
      V sum = L::load(row + at);
      for (const double* above = rows; above < row; above += length) {
        sum = L::fnma(V(above[i]), L::load(above + at), sum);
      }
      L::store(row + at, sum);
    }
    const V scale(1 / std::sqrt(row[i]));
    for (std::ptrdiff_t at = first; at < length; at += L::kCount) {
      L::store(row + at, L::load(row + at) * scale);
    }
  }
}

void multiply(const FloatRows& rows, const float* matrix, int depth, std::ptrdiff_t length,
              float* products, std::ptrdiff_t stride) {
  using V = Number<float>;
  using L = kernel::Lanes<V>;
  constexpr int kTogether = 4;  // sums in flight
  for (int first = 0; first < rows.count; first += kTogether) {
    const float* from[kTogether];
    for (int k = 0; k < kTogether; ++k)
      from[k] = rows.values + rows.stride * (first + k < rows.count ? first + k : first);
    for (std::ptrdiff_t at = 0; at < length; at += L::kCount) {
      V sums[kTogether];
      for (V& sum : sums) sum = V(0);
      for (int j = 0; j < depth; ++j) {
        const V column = L::load(matrix + length * j + at);
        for (int k = 0; k < kTogether; ++k) sums[k] = L::fma(V(from[k][j]), column, sums[k]);
      }
      for (int k = 0; k < kTogether && first + k < rows.count; ++k)
        L::store(products + stride * (first + k) + at, sums[k]);
    }
  }
}

}  // namespace

extern constinit const AlgebraKernels algebra{
    .add_normal_equations = add_normal_equations, .factorise = factorise, .multiply = multiply};

}  // namespace geoacoustic::GEOACOUSTIC_UNIT
