// The interpolation is Lagrange's, in its barycentric form, which is stable at Chebyshev's points
// (Berrut and Trefethen 2004). |R|^2 is interpolated, since |R| has a corner at each null.
#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "geoacoustic/experiment.hpp"
#include "numerics/algebra.hpp"
#include "numerics/aligned.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr double kRadians = std::numbers::pi / 180;
constexpr double kSlopeStep = 0.02;  // degrees: far below a fringe, and far above float's rounding
constexpr double kLeastPower = 1e-12;  // for a null that the interpolation overshoots
constexpr float kLeastDistance = 1e-20F;
constexpr std::size_t kKeptMatrices = 16;  // by each thread: two for each size of grid is enough

double place_of(double degrees) { return -std::log(std::tan(degrees * kRadians / 2)); }

std::vector<double> chebyshev_places(double first, double last, std::size_t count) {
  require(first > 0 && last > first && last < 180 && count > 1, "a grid needs rising angles");
  std::vector<double> places(count);
  for (std::size_t i = 0; i < count; ++i) {
    const double turn = std::numbers::pi * static_cast<double>(i) / static_cast<double>(count - 1);
    places[i] = std::lerp(place_of(first), place_of(last), (1 - std::cos(turn)) / 2);
  }
  return places;
}

}  // namespace

struct ShiftedBand::Interpolation {
  double shift = 0;
  std::vector<double> angles, points;
  AlignedVector<float> weights;  // by point and angle
};

ShiftedBand::ShiftedBand(ReflectionPlan plan, std::size_t band)
    : plan_(std::move(plan)), band_(band) {
  require(band < plan_.bands(), "the plan has no such band");
}

ShiftedBand::ShiftedBand(ReflectionPlan plan, std::size_t band, std::span<const double> angles,
                         double first, double last)
    : ShiftedBand(std::move(plan), band) {
  angles_.assign(angles.begin(), angles.end());
  points_ = chebyshev_places(first, last, plan_.receivers());
}

std::vector<double> ShiftedBand::grid(double first, double last, std::size_t count) {
  std::vector<double> ranges = chebyshev_places(first, last, count);
  for (double& range : ranges) range = std::abs(std::sinh(range));
  return ranges;
}

// Most moves keep the shift, and bands share their grids, so the last few matrices are kept.
const ShiftedBand::Interpolation& ShiftedBand::interpolation(double shift) const {
  thread_local std::vector<Interpolation> kept(kKeptMatrices);
  thread_local std::size_t next = 0;
  thread_local std::vector<double> places;
  thread_local std::vector<float> sums;
  for (const Interpolation& each : kept) {
    if (each.shift == shift && each.points == points_ && each.angles == angles_) return each;
  }
  Interpolation& made = kept[next++ % kKeptMatrices];
  made.shift = shift;
  made.angles = angles_;
  made.points = points_;
  const std::size_t stride = padded<float>(angles_.size());
  const std::size_t count = points_.size();
  made.weights.assign(count * stride, 0);
  places.clear();
  for (const double angle : angles_) places.push_back(place_of(angle + shift));
  sums.assign(size(), 0);
  // The inner loops run over angles, so that they vectorise.
  for (std::size_t j = 0; j < count; ++j) {
    const float factor = (j % 2 == 0 ? 1.0F : -1.0F) / (j == 0 || j + 1 == count ? 2.0F : 1.0F);
    float* const row = &made.weights[j * stride];
    for (std::size_t i = 0; i < places.size(); ++i) {
      const auto distance = static_cast<float>(places[i] - points_[j]);
      row[i] = factor / (distance + std::copysign(kLeastDistance, distance));
      sums[i] += row[i];
    }
  }
  for (float& sum : sums) sum = 1 / sum;
  for (std::size_t j = 0; j < count; ++j) {
    for (std::size_t i = 0; i < sums.size(); ++i) made.weights[j * stride + i] *= sums[i];
  }
  return made;
}

void ShiftedBand::predict(Seabed seabed, double shift, std::span<double> magnitude,
                          std::span<double> slope) const {
  thread_local std::vector<double> on_grid;
  thread_local std::vector<float> power;
  thread_local AlignedVector<float> found;
  require(magnitude.size() == size() && (slope.empty() || slope.size() == size()),
          "the output has the wrong size");
  if (!points_.empty()) {
    on_grid.resize(points_.size());
    plan_.predict_band(seabed, band_, on_grid);
    power.resize(points_.size());
    std::ranges::transform(on_grid, power.begin(),
                           [](double value) { return static_cast<float>(value * value); });
    found.resize(padded<float>(size()));
  }
  const auto at = [&](double degrees, std::span<double> values) {
    if (points_.empty()) {
      plan_.predict_band(seabed, band_, values, degrees * kRadians);
      return;
    }
    const auto length = static_cast<std::ptrdiff_t>(found.size());
    algebra_kernels().multiply({.values = power.data(), .count = 1, .stride = 0},
                               interpolation(degrees).weights.data(),
                               static_cast<int>(points_.size()), length, found.data(), length);
    for (std::size_t i = 0; i < values.size(); ++i)
      values[i] = std::sqrt(std::max<double>(found[i], kLeastPower));
  };
  at(shift, magnitude);
  if (slope.empty()) return;
  at(shift + kSlopeStep, slope);
  for (std::size_t i = 0; i < slope.size(); ++i) slope[i] = (slope[i] - magnitude[i]) / kSlopeStep;
}

void ShiftedBand::differentiate(Seabed seabed, double shift, const Derivatives& wanted) const {
  thread_local std::vector<double> ones;
  thread_local AlignedVector<float> rows;
  ones.resize(plan_.receivers(), 1);
  if (points_.empty()) {
    plan_.differentiate_band(seabed, band_, ones, wanted, shift * kRadians);
    return;
  }
  Derivatives on_grid = wanted;
  on_grid.stride = padded<float>(points_.size());
  rows.resize(wanted.variations.size() * on_grid.stride);
  on_grid.rows = rows.data();
  plan_.differentiate_band(seabed, band_, ones, on_grid);
  algebra_kernels().multiply({.values = rows.data(),
                              .count = static_cast<int>(wanted.variations.size()),
                              .stride = static_cast<std::ptrdiff_t>(on_grid.stride)},
                             interpolation(shift).weights.data(), static_cast<int>(points_.size()),
                             static_cast<std::ptrdiff_t>(padded<float>(size())), wanted.rows,
                             static_cast<std::ptrdiff_t>(wanted.stride));
}

}  // namespace geoacoustic
