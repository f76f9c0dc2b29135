#include "field/water_table.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>

#include "modes/propagator.hpp"

namespace geoacoustic {
namespace {

constexpr int kSamples = kernel::kMaxSeriesTerms;
constexpr double kLongestPhase = 15;  // radians in a step: about 16 terms in float, 21 in double
constexpr double kLongestGrowth =
    2.4;  // nepers. More would cost digits, and blur the count of zeros
constexpr double kMostCells = 20'000;
constexpr double kLeastReach = 0.05;  // of the series: damped roots must not lie far outside it

}  // namespace

template <class T>
WaterTable<T>::WaterTable(const Layering& layering, double depth, double lowest, double highest,
                          double tolerance)
    : lowest_(std::min(lowest, 0.0)),
      highest_(std::max(highest, lowest_ + 2 * kLeastReach)),
      k0_(layering.k0()) {
  if (cut(layering, depth, tolerance)) {
    expand(layering, tolerance);
  } else {
    cells_.clear();
  }
}

template <class T>
bool WaterTable<T>::cut(const Layering& layering, double depth, double tolerance) {
  double fastest = 0;
  for (const WaterLayer& sublayer : layering.water()) fastest = std::max(fastest, sublayer.speed);
  const double contrast = 1 - std::pow(layering.reference_speed() / fastest, 2);
  const double steepest = k0_ * std::sqrt(std::max(highest_, 1e-6));
  const double fading = k0_ * std::sqrt(std::max(contrast - lowest_, 1e-6));
  const double longest = std::min(kLongestPhase / steepest, kLongestGrowth / fading);
  // The error of Hermite's cubic is (phase in a cell)^4 / 384.
  const double widest =
      std::min(std::sqrt(std::sqrt(20 * tolerance)) / std::max(steepest, fading), longest / 4);
  if (depth / widest + static_cast<double>(layering.water().size()) > kMostCells) return false;
  double step_top = 0;
  for (std::size_t index = 0; index < layering.water().size(); ++index) {
    const WaterLayer& sublayer = layering.water()[index];
    const double bottom = std::min(sublayer.bottom, depth);
    const int count = static_cast<int>(std::ceil((bottom - sublayer.top) / widest));
    for (int i = 0; i < count; ++i) {
      const double top = cells_.empty() ? 0 : cells_.back().bottom;
      const double foot = std::lerp(sublayer.top, bottom, (i + 1.0) / count);
      const bool first = cells_.empty() || foot - step_top > longest;
      if (first && !cells_.empty()) ends_.push_back(cells_.size() - 1);
      if (first) step_top = top;
      cells_.push_back(
          {.top = top, .bottom = foot, .sublayer = index, .first = first, .phase = 0, .excess = 0});
    }
  }
  ends_.push_back(cells_.size() - 1);
  buckets_per_metre_ = 2 * static_cast<double>(cells_.size()) / depth;
  for (std::size_t i = 0, cell = 0; i < 2 * cells_.size(); ++i) {
    while (cells_[cell].bottom * buckets_per_metre_ < static_cast<double>(i)) ++cell;
    buckets_.push_back(cell);
  }
  return true;
}

// The matrices are multiplied out at Chebyshev's points, and a cosine transform gives the series.
template <class T>
void WaterTable<T>::expand(const Layering& layering, double tolerance) {
  expansion_.centre = static_cast<T>((lowest_ + highest_) / 2);
  expansion_.scale = static_cast<T>(2 / (highest_ - lowest_));
  std::array<std::array<double, kSamples>, kSamples> cosines{};
  for (int k = 0; k < kSamples; ++k) {
    for (int j = 0; j < kSamples; ++j) {
      cosines[j][k] = std::cos(std::numbers::pi * k * (j + 0.5) / kSamples);
    }
  }
  // An entry's error goes into the eigenvalue, which needs far more digits than the shapes do.
  const double negligible = std::max<double>(std::numeric_limits<T>::epsilon(), 1e-6 * tolerance);
  std::vector<std::array<double, kSamples>> entries(4 * (cells_.size() + 1));
  std::array<kernel::Matrix<double>, kSamples> products{};
  double phase = 0;
  double moment = 0;
  double all_phase = 0;
  double all_loss = 0;
  int terms = 2;
  for (std::size_t i = 0; i < cells_.size(); ++i) {
    Cell& cell = cells_[i];
    if (cell.first) {
      products.fill({.a = 1, .b = 0, .c = 0, .d = 1});
      phase = moment = 0;
    }
    const auto sublayer =
        layering.water_between(layering.water()[cell.sublayer], cell.top, cell.bottom);
    phase += sublayer.phase;
    moment += sublayer.phase * sublayer.excess;
    all_phase += sublayer.phase;
    all_loss += sublayer.phase * sublayer.loss;
    cell.phase = static_cast<T>(phase);
    cell.excess = static_cast<T>(moment / phase);
    for (int j = 0; j < kSamples; ++j) {
      const auto m = kernel::sublayer_propagator<double>(
          sublayer, expansion_.centre + cosines[j][1] / expansion_.scale);
      const double growth = m.octaves == 0 ? 1 : std::exp2(m.octaves);
      const auto left =
          m.value.cross({.p = products[j].a * growth, .v = products[j].c * growth}, false);
      const auto right =
          m.value.cross({.p = products[j].b * growth, .v = products[j].d * growth}, false);
      products[j] = {.a = left.p, .b = right.p, .c = left.v, .d = right.v};
      std::size_t entry = 4 * i;
      for (const double value : {left.p, right.p, left.v, right.v}) {
        auto& series = entries[entry++];
        for (int k = 0; k < kSamples; ++k) series[k] += value * cosines[j][k] * (2.0 / kSamples);
      }
    }
    for (std::size_t entry = 4 * i; entry < 4 * i + 4; ++entry) {
      entries[entry][0] /= 2;
      for (int k = terms; k < kSamples; ++k) {
        if (std::abs(entries[entry][k]) > negligible) terms = k + 1;
      }
    }
  }
  entries[4 * cells_.size()][0] = entries[4 * cells_.size() + 3][0] = 1;
  expansion_.terms = terms;
  expansion_.loss = static_cast<T>(all_loss / all_phase);
  for (const auto& series : entries) {
    for (int k = 0; k < terms; ++k) series_.push_back(static_cast<T>(series[k]));
  }
}

template <class T>
std::size_t WaterTable<T>::cell_at(double depth) const {
  std::size_t cell =
      buckets_[std::min(static_cast<std::size_t>(depth * buckets_per_metre_), buckets_.size() - 1)];
  while (cell + 1 < cells_.size() && cells_[cell].bottom < depth) ++cell;
  return cell;
}

template <class T>
std::size_t WaterTable<T>::append(double depth, std::vector<kernel::Element<T>>& elements,
                                  std::vector<double>& feet) const {
  const std::size_t cut = cell_at(depth);
  const std::size_t whole = cut + (cells_[cut].bottom <= depth ? 1 : 0);
  for (std::size_t step = 0, next = 0; next < whole; ++step) {
    const std::size_t last = std::min(ends_[step], whole - 1);
    elements.push_back({.phase = cells_[last].phase,
                        .excess = cells_[last].excess,
                        .loss = expansion_.loss,
                        .density = 1,
                        .lightness = 1,
                        .tilt = 0,
                        .bend = 0,
                        .series = series(last)});
    feet.push_back(cells_[last].bottom);
    next = last + 1;
  }
  return cells_[cut].sublayer;
}

// Hermite's cubic, since the matrix's second row is the derivative of its first.
template <class T>
void WaterTable<T>::interpolate(double depth, bool slopes, T* series) const {
  const std::size_t index = cell_at(depth);
  const Cell& cell = cells_[index];
  const T* __restrict above = this->series(cell.first ? cells_.size() : index - 1);
  const T* __restrict below = this->series(index);
  const int size = 2 * expansion_.terms;
  const auto blend = [&](T* __restrict to, T a, T a_slope, T b, T b_slope) {
    for (int i = 0; i < size; ++i) {
      to[i] = a * above[i] + a_slope * above[size + i] + b * below[i] + b_slope * below[size + i];
    }
  };
  const auto t = static_cast<T>((depth - cell.top) / (cell.bottom - cell.top));
  const auto phase = static_cast<T>(k0_ * (cell.bottom - cell.top));
  const T s = 1 - t;
  blend(series, s * s * (1 + 2 * t), phase * t * s * s, t * t * (1 + 2 * s), -phase * s * t * t);
  if (!slopes) return;
  // In a very thin cell the difference would be all rounding.
  if (phase < T(1e-2)) return blend(series + size, 0, s, 0, t);
  blend(series + size, -6 * s * t / phase, s * (1 - 3 * t), 6 * s * t / phase, t * (1 - 3 * s));
}

template class WaterTable<float>;
template class WaterTable<double>;

}  // namespace geoacoustic
