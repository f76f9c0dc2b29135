#include "field/water_steps.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "field/kernels.hpp"
#include "field/mode_parts.hpp"
#include "modes/uncertain_water.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

// The series follow this many radians to their rounding. Their error grows as the 24th power of
// the phase, so a loose tolerance allows a little more.
constexpr double kExactPhase = 14, kLoosePhase = 18, kRounding = 3e-9;
// Nepers in a step. More would blur the count of a mode's zeros, and cost digits. A trial in a slow
// sediment has no zeros in the water, and so may spend any digits that are to spare.
constexpr double kStepGrowth = 2.4, kSpareGrowth = 1.4, kGrowthError = 3e-7;
constexpr double kLeastSpan = 0.1;  // of the series: damped roots must not lie far outside it
constexpr double kThinnest = 1e-6;  // m: a thinner sublayer joins the next
constexpr double kMostSteps = 20'000;

// By point and term. The second term is in proportion to the point itself.
template <class T>
const AlignedVector<T>& transform() {
  constexpr int kTerms = kernel::kStepTerms<T>;
  static const AlignedVector<T> cosines = [] {
    AlignedVector<T> values;
    for (int point = 0; point < kTerms; ++point) {
      for (int k = 0; k < kTerms; ++k) {
        values.push_back(static_cast<T>(std::cos(std::numbers::pi * k * (point + 0.5) / kTerms) *
                                        (k == 0 ? 1 : 2) / kTerms));
      }
    }
    return values;
  }();
  return cosines;
}

}  // namespace

WaterPieces::WaterPieces(const WaterColumn& water, double frequency, double error)
    : layering(water, frequency, error),
      loss(layering.water_between(layering.water().front(), 0, 0).loss),
      phase(std::clamp(kExactPhase * std::pow(error / kRounding, 1.0 / 24), kExactPhase,
                       kLoosePhase)),
      growth(kStepGrowth + std::clamp(std::log(error / kGrowthError), 0.0, kSpareGrowth)) {
  for (const auto& row : water.speeds) depths.push_back(row[0]);
  for (std::size_t row = 0; row + 1 < depths.size(); ++row) {
    const double thickness = depths[row + 1] - depths[row];
    const double speed = water.speeds[row][1];
    const double change = std::abs(water.speeds[row + 1][1] - speed) + likely_change(water, row);
    const int count = layering.sublayers_for(thickness, speed, change / thickness);
    for (int i = 1; i <= count; ++i) {
      pieces.push_back(
          {.bottom = std::lerp(depths[row], depths[row + 1], 1.0 * i / count), .row = row});
    }
  }
}

template <class T>
void WaterSteps<T>::lay_out(const WaterPieces& water, std::span<const double> speeds, Seabed seabed,
                            std::span<const double> depths) {
  const Layering& layering = water.layering;
  const auto [slowest_water, fastest_water] = std::ranges::minmax(speeds);
  const auto [slowest, fastest] = trapping_speeds(seabed, layering.frequency());
  const double lowest = level_wave(layering, std::min(slowest / kSpeedMargin, slowest_water));
  const double highest =
      std::max(level_wave(layering, fastest * kSpeedMargin), lowest + kLeastSpan);
  const double steepest = std::sqrt(std::max(highest - level_wave(layering, slowest_water), 0.0));
  const double fading = std::sqrt(level_wave(layering, fastest_water) - lowest);
  const double barrier = level_wave(layering, fastest_water);
  const double contrast = std::sqrt(barrier - level_wave(layering, slowest_water));
  const double count =
      std::ceil(layering.k0() * depths.back() *
                std::max({steepest / water.phase, fading / water.growth, contrast / kStepGrowth}));
  barrier_ = static_cast<T>(barrier);
  require(count <= kMostSteps, "the water needs more than 20,000 steps. Check the units (Hz, m)");
  depths_ = depths;
  count_ = std::max(static_cast<int>(count), 1);
  constexpr std::size_t kTerms = kernel::kStepTerms<T>;
  expansion_ = {.terms = kTerms,
                .centre = static_cast<T>((lowest + highest) / 2),
                .scale = static_cast<T>(2 / (highest - lowest)),
                .loss = static_cast<T>(water.loss)};
  points_.resize(kTerms);
  for (std::size_t i = 0; i < kTerms; ++i) {
    points_[i] =
        expansion_.centre + transform<T>()[i * kTerms + 1] * (kTerms / 2.0) / expansion_.scale;
  }
  series_.resize(4 * kTerms * (depths.size() + count_));
}

template <class T>
void WaterSteps<T>::tabulate(const WaterPieces& water, std::span<const double> speeds) {
  sublayers_.clear();
  steps_.clear();
  taps_.clear();
  excesses_.clear();
  cuts_.clear();
  double top = 0;
  double phase = 0;
  double moment = 0;
  double peak = 0;
  // The search starts below a step's greatest excess, which it learns from the tilt.
  const auto cut = [&](bool last) {
    const double mean = phase > 0 ? moment / phase : 0;
    cuts_.push_back({.sublayers = static_cast<int>(sublayers_.size()), .last = last});
    return kernel::Element<T>{.phase = static_cast<T>(phase),
                              .excess = static_cast<T>(mean),
                              .loss = expansion_.loss,
                              .density = 1,
                              .lightness = 1,
                              .tilt = static_cast<T>(phase * phase * (peak - mean)),
                              .bend = 0,
                              .series = &series_[4 * expansion_.terms * (cuts_.size() - 1)]};
  };
  for (auto piece = water.pieces.begin(); taps_.size() < depths_.size();) {
    const bool last_piece = piece + 1 == water.pieces.end();
    const double wanted = depths_[taps_.size()];
    const double step_foot = depths_.back() * (static_cast<double>(steps_.size() + 1) / count_);
    const double foot = std::min({wanted, step_foot, last_piece ? wanted : piece->bottom});
    const std::size_t row = piece->row;
    const WaterLayer layer{
        .top = water.depths[row],
        .bottom = water.depths[row + 1],
        .speed = speeds[row],
        .gradient = (speeds[row + 1] - speeds[row]) / (water.depths[row + 1] - water.depths[row])};
    if (foot - top > kThinnest) {
      const auto sublayer = water.layering.water_between(layer, top, foot);
      const double greatest =
          sublayer.excess + std::abs(sublayer.tilt) / (sublayer.phase * sublayer.phase);
      peak = phase > 0 ? std::max(peak, greatest) : greatest;
      phase += sublayer.phase;
      moment += sublayer.phase * sublayer.excess;
      sublayers_.push_back(rounded<T>(sublayer));
      top = foot;
    }
    // A depth just under a step's foot stays in that step, so that no seafloor ends an empty one.
    if (wanted <= foot + kThinnest) {
      taps_.push_back(
          {.part = cut(false), .node = static_cast<int>(steps_.size()), .upward = false});
      excesses_.push_back(static_cast<T>(-level_wave(water.layering, layer.speed_at(foot))));
    } else if (foot == step_foot) {
      steps_.push_back(cut(true));
      phase = moment = 0;
    } else {
      ++piece;
    }
  }
  field_kernels().in<T>().tabulate_steps({.sublayers = sublayers_.data(),
                                          .cuts = cuts_.data(),
                                          .cut_count = static_cast<int>(cuts_.size()),
                                          .points = points_.data(),
                                          .cosines = transform<T>().data(),
                                          .series = series_.data()});
}

template class WaterSteps<float>;
template class WaterSteps<double>;

}  // namespace geoacoustic
