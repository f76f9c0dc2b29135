#include "mcmc/tuning.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace geoacoustic {
namespace {

constexpr double kTargetAcceptance = 0.3;
// A Langevin step that leaves the prior costs no evaluation, so longer ones pay.
constexpr double kLangevinAcceptance = 0.23;
constexpr double kQuantum = 0x1p-20;   // of a tallied change: sums of 2^22 products fit in 64 bits
constexpr double kImaginedSteps = 20;  // at the target rate, so that a small tally swings little
constexpr double kGain = 1.5;  // a size goes about as the inverse of its acceptance, or faster
constexpr double kLeastSize = 1e-4;  // of the first, for moves that can never or always succeed
constexpr double kMostSize = 1e2;
constexpr std::size_t kChangesPerDimension = 4;  // for a covariance of full rank

// Jacobi's method. `matrix` ends diagonal, and the rows of `vectors` are its eigenvectors.
void diagonalise(std::vector<double>& matrix, double* vectors, std::size_t n) {
  std::fill_n(vectors, n * n, 0);
  for (std::size_t i = 0; i < n; ++i) vectors[i * n + i] = 1;
  for (bool rotated = true; rotated;) {
    rotated = false;
    for (std::size_t p = 0; p < n; ++p) {
      for (std::size_t q = p + 1; q < n; ++q) {
        const double off = matrix[p * n + q];
        const double first = matrix[p * n + p];
        const double second = matrix[q * n + q];
        if (off * off <= 1e-4 * std::abs(first * second) + 1e-40) continue;
        rotated = true;
        const double angle = std::atan(2 * off / (second - first)) / 2;
        const double cosine = std::cos(angle);
        const double sine = std::sin(angle);
        const auto rotate = [&](double* a, double* b, std::size_t stride) {
          for (std::size_t i = 0; i < n * stride; i += stride) {
            const double kept = a[i];
            a[i] = cosine * kept - sine * b[i];
            b[i] = sine * kept + cosine * b[i];
          }
        };
        rotate(&matrix[p * n], &matrix[q * n], 1);
        rotate(&matrix[p], &matrix[q], n);
        rotate(vectors + p * n, vectors + q * n, 1);
      }
    }
  }
}

}  // namespace

TuningLayout::TuningLayout(const Space& space) {
  const PriorSettings& settings = space.prior().settings();
  blocks_.resize(settings.max_interfaces + 1);
  for (std::size_t k = settings.min_interfaces; k < blocks_.size(); ++k) {
    const std::size_t n = space.dimension(k);
    if (n > kMaxDimension) break;
    blocks_[k] = {.dimension = n, .values = values_, .tallies = tallies_};
    values_ += 1 + 2 * n * n;
    tallies_ += 1 + n * (n + 1) / 2;
  }
}

void TuningLayout::initialise(double* values) const {
  std::fill_n(values, values_, 0);
  std::fill_n(values, kStepSizes, 1);
}

const double* TuningLayout::components(const double* values, std::size_t interfaces) const {
  const Block& block = blocks_[interfaces];
  if (block.dimension == 0 || values[block.values] == 0) return nullptr;
  return values + block.values + 1 + block.dimension * block.dimension;
}

void TuningLayout::tally_change(std::int64_t* tallies, std::size_t interfaces,
                                const double* change) const {
  const Block& block = blocks_[interfaces];
  if (block.dimension == 0) return;
  std::array<std::int32_t, kMaxDimension> quanta{};
  for (std::size_t i = 0; i < block.dimension; ++i) {
    quanta[i] = static_cast<std::int32_t>(std::clamp(change[i], -1.0, 1.0) / kQuantum);
  }
  std::int64_t* sums = tallies + block.tallies;
  ++*sums++;
  for (std::size_t i = 0; i < block.dimension; sums += ++i) {
    if (quanta[i] == 0) continue;
    for (std::size_t j = 0; j <= i; ++j) sums[j] += std::int64_t{quanta[i]} * quanta[j];
  }
}

void TuningLayout::adapt(double* values, std::int64_t* tallies, double rate) const {
  for (std::size_t i = 0; i < kStepSizes; ++i) {
    const auto tried = static_cast<double>(tallies[2 * i]);
    const auto accepted = static_cast<double>(tallies[2 * i + 1]);
    const double target = i == kLangevinStep ? kLangevinAcceptance : kTargetAcceptance;
    const double acceptance = (accepted + kImaginedSteps * target) / (tried + kImaginedSteps);
    values[i] =
        std::clamp(values[i] * std::pow(acceptance / target, kGain * rate), kLeastSize, kMostSize);
  }
  std::fill_n(tallies, 2 * kStepSizes, 0);

  for (const Block& block : blocks_) {
    const std::size_t n = block.dimension;
    std::int64_t* sums = tallies + block.tallies;
    if (n == 0 || std::cmp_less(*sums, kChangesPerDimension * n))
      continue;  // the tally carries over
    double* covariance = values + block.values + 1;
    const double weight = values[block.values] == 0 ? 1 : rate / 2;
    const double scale = kQuantum * kQuantum / static_cast<double>(*sums);
    values[block.values] = 1;
    *sums++ = 0;
    for (std::size_t i = 0; i < n; ++i) {
      for (std::size_t j = 0; j <= i; ++j, ++sums) {
        covariance[j * n + i] = covariance[i * n + j] =
            std::lerp(covariance[i * n + j], static_cast<double>(*sums) * scale, weight);
        *sums = 0;
      }
    }
    std::vector<double> matrix(covariance, covariance + n * n);
    double* components = covariance + n * n;
    diagonalise(matrix, components, n);
    for (std::size_t i = 0; i < n; ++i) {
      const double length = std::sqrt(std::max(matrix[i * n + i], kQuantum * kQuantum));
      for (std::size_t j = 0; j < n; ++j) components[i * n + j] *= length;
    }
  }
}

}  // namespace geoacoustic
