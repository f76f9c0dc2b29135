#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <map>
#include <numbers>
#include <utility>

#include "field/parts.hpp"
#include "geoacoustic/runtime.hpp"
#include "geoacoustic/sediment.hpp"
#include "modes/guide.hpp"
#include "modes/slope.hpp"
#include "modes/uncertain_water.hpp"
#include "numerics/aligned.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr std::array kPlacementMembers{
    &Placement::range,       &Placement::source_depth, &Placement::water_depth, &Placement::tilt,
    &Placement::array_shift, &Placement::bow,          &Placement::bearing};

void number_stations(Waveguide& guide) {
  const auto& [low, high] = guide.bounds;
  const bool tilts = low.tilt != 0 || high.tilt != 0 || low.bow != 0 || high.bow != 0;
  const auto key = [&](const Receiver& r) { return std::pair(r.depth, tilts ? r.range : 0); };
  std::map<std::pair<double, double>, int> stations;
  for (const Receiver& receiver : guide.receivers) stations[key(receiver)];
  for (auto& entry : stations) entry.second = guide.stations++;
  for (const Receiver& r : guide.receivers) guide.station_of.push_back(stations[key(r)]);
}

// Its ends are the receivers farthest apart, along depth or range, whichever it spans more of.
void find_ends(Waveguide& guide) {
  const auto by_depth = [](const Receiver& r) { return std::pair(r.depth, -r.range); };
  const auto [top, foot] = std::ranges::minmax(guide.receivers, {}, by_depth);
  const auto [near, far] = std::ranges::minmax(guide.receivers, {}, &Receiver::range);
  const bool upright = foot.depth - top.depth >= far.range - near.range;
  const Receiver other = upright ? top : far;
  guide.pivot = foot;
  guide.end = upright ? foot : near;
  guide.chord = {.depth = other.depth - guide.end.depth, .range = other.range - guide.end.range};
}

// A small tilt or bow moves each receiver along a nearly straight line, and a turn moves it
// steadily between its two ends, so a few placements bound all.
std::vector<Placement> extreme_placements(const PlacementBounds& bounds) {
  std::vector<Placement> found{bounds.low, bounds.high};
  for (const auto member : {&Placement::tilt, &Placement::bow, &Placement::bearing}) {
    const double low = bounds.low.*member;
    const double high = bounds.high.*member;
    if (low == high) continue;
    for (Placement placement : std::exchange(found, {})) {
      for (const double value : {low, std::clamp(0.0, low, high), high}) {
        placement.*member = value;
        found.push_back(placement);
      }
    }
  }
  return found;
}

void measure_reaches(Waveguide& guide) {
  const auto& [low, high] = guide.bounds;
  const std::vector<Placement> extremes = extreme_placements(guide.bounds);
  guide.reaches.clear();
  guide.buried = false;
  for (int i = 0; i < guide.array().count; ++i) {
    std::vector<double> depths;
    std::vector<double> ranges;
    for (const Placement& placement : extremes) {
      const double angle = placement.tilt * (std::numbers::pi / 180);
      const auto at = kernel::placed(guide.array(), i, placement, std::cos(angle), std::sin(angle));
      depths.push_back(at.depth);
      ranges.push_back(at.range);
    }
    const auto [highest, deepest] = std::ranges::minmax(depths);
    const auto [nearest, farthest] = std::ranges::minmax(ranges);
    const Reach reach{
        .nearest = std::max({nearest, -farthest, 0.0}),
        .farthest = std::max(farthest, -nearest),
        .separation = std::max({highest - high.source_depth, low.source_depth - deepest, 0.0}),
        .clearance = std::max(low.water_depth - deepest, 0.0) +
                     std::max(low.water_depth - high.source_depth, 0.0)};
    guide.reaches.push_back(reach);
    guide.farthest = std::max(guide.farthest, reach.farthest);
    guide.buried |= guide.fixed_depths && std::max(deepest, high.source_depth) > low.water_depth;
  }
}

// Needs the reaches. A bathymetry that is level as far as they go is none.
void settle_water(Waveguide& guide) {
  WaterColumn& water = guide.water;
  if (guide.sloping()) {
    const auto [least, greatest] = floor_extremes(water.bathymetry, guide.farthest);
    guide.bounds.low.water_depth = guide.bounds.high.water_depth = greatest;
    guide.shallowest = least;
    if (least == greatest) water.bathymetry.clear();
    measure_reaches(guide);
  }
  require(!guide.sloping() || guide.accuracy.solver == FieldSolver::kModes,
          "a bathymetry needs modes");
  require(guide.bounds.low.water_depth > 0, "depths count down from the surface");
  water.depth = guide.bounds.high.water_depth;
  if (guide.general()) water = on_corners(water);
  guide.reference = {.speed = slowest_speed(water), .density = water.density};
  // The fast field's rule must pass the slowest wave that the water is likely to carry.
  for (std::size_t row = 0; guide.uncertain() && row < water.speeds.size(); ++row) {
    guide.accuracy.min_speed =
        std::min(guide.accuracy.min_speed, water.speeds[row][1] - 2 * likely_departure(water, row));
  }
}

struct PlacedArray {
  std::vector<double> ranges, speeds;
  std::vector<kernel::Mark> marks;

  // False if the placement puts the source or a receiver out of the water.
  bool place(const Waveguide& guide, const Placement& placement, std::span<const double> water) {
    speeds.clear();
    if (guide.general()) water_speeds(guide.water, water, speeds);
    ranges.resize(guide.receivers.size());
    marks.resize(guide.stations);
    kernel::place(guide.array(), placement, ranges.data(), marks.data());
    if (guide.sloping()) return above_slope(guide, placement);
    return guide.buried ||
           kernel::within(marks.data(), guide.stations, placement, placement.water_depth);
  }

  [[nodiscard]] bool above_slope(const Waveguide& guide, const Placement& placement) const {
    thread_local std::vector<double> depths;
    const Bathymetry& floor = guide.water.bathymetry;
    depths.resize(marks.size());
    for (const kernel::Mark& mark : marks) depths[mark.station] = mark.depth;
    for (std::size_t i = 0; i < ranges.size(); ++i) {
      const double depth = depths[guide.station_of[i]];
      if (depth > guide.shallowest && depth > floor_depth(floor, ranges[i])) return false;
    }
    return kernel::within(marks.data(), guide.stations, placement, guide.water.depth) &&
           placement.source_depth <= floor_depth(floor, 0);
  }
};

// A gradient's steps are sized for a wave that crosses them once. One that stands in the layer,
// over rock or gas, feels their error several times as much.
constexpr double kStandingWave = 8;

bool pressure_in(const FieldPlan::Parts& parts, Seabed seabed, const Placement& placement,
                 std::span<const double> water, std::span<Complex> values) {
  thread_local PlacedArray layout;
  thread_local std::vector<Medium> sublayers;
  const Waveguide& guide = parts.guide;
  require(values.size() == parts.tones.size() * guide.receivers.size(),
          "the output has the wrong size");
  if (!layout.place(guide, placement, water)) return false;
  // A steep path meets the seabed about once for each water depth of range.
  const double tolerance =
      guide.accuracy.tolerance / (kStandingWave * (1 + guide.farthest / guide.water.depth));
  for (std::size_t f = 0; f < parts.tones.size(); ++f) {
    const Tone& tone = *parts.tones[f];
    const Scene scene{.seabed = tone.graded() ? seabed
                                              : without_gradients(seabed, parts.frequencies[f],
                                                                  tolerance, sublayers),
                      .placement = placement,
                      .ranges = layout.ranges,
                      .marks = layout.marks,
                      .speeds = layout.speeds};
    tone.pressure(guide, scene, values.subspan(f * guide.receivers.size(), guide.receivers.size()));
  }
  return true;
}

}  // namespace

std::vector<kernel::Stretch> Waveguide::stretches(double frequency, double steepness) const {
  const double k0 = wavenumber(frequency);
  return make_stretches(water, k0, k0 * steepness,
                        2 * accuracy.tolerance / (k0 * std::max(farthest, 10 * water.depth)));
}

std::size_t most_sublayers(std::span<const kernel::Stretch> stretches, int stations) {
  std::size_t count = stations + 1;
  for (const kernel::Stretch& stretch : stretches) count += std::max(1, 2 * stretch.steps);
  return count;
}

FieldPlan::FieldPlan(const WaterColumn& water, std::span<const double> frequencies,
                     std::span<const Receiver> receivers, const PlacementBounds& bounds,
                     const FieldAccuracy& accuracy, std::span<const double> spans) {
  const auto& [low, high] = bounds;
  require(!frequencies.empty() && std::ranges::all_of(frequencies, positive) && !receivers.empty(),
          "a field needs a receiver, and positive frequencies");
  require(positive(accuracy.tolerance) && accuracy.tolerance < 1 && positive(accuracy.min_speed) &&
              positive(accuracy.max_speed) && accuracy.max_depth >= 0 && positive(water.density),
          "a field needs a tolerance in (0, 1), and positive speeds and density");
  for (const auto member : kPlacementMembers) {
    require(low.*member <= high.*member && std::isfinite(high.*member - low.*member),
            "the placement's bounds must be finite and in order");
  }
  for (const Receiver& receiver : receivers) {
    require(std::isfinite(receiver.depth + receiver.range),
            "each receiver must be at a finite place");
  }
  require(low.source_depth >= 0, "depths count down from the surface");
  auto parts = std::make_shared<Parts>();
  Waveguide& guide = parts->guide;
  guide.water = water;
  guide.bounds = bounds;
  guide.accuracy = accuracy;
  guide.receivers.assign(receivers.begin(), receivers.end());
  const bool rigid = low.tilt == high.tilt && low.bow == high.bow;
  guide.fixed_ranges = rigid && low.range == high.range && low.bearing == high.bearing;
  guide.fixed_depths = rigid && low.source_depth == high.source_depth &&
                       low.water_depth == high.water_depth && low.array_shift == high.array_shift;
  guide.spans.assign(spans.begin(), spans.end());
  require(
      spans.empty() ||
          (spans.size() == receivers.size() && guide.fixed_ranges &&
           accuracy.solver == FieldSolver::kModes &&
           std::ranges::all_of(spans, [](double span) { return positive(1 + span) && span >= 0; })),
      "averages over range need modes, fixed ranges, and a span for each receiver");
  find_ends(guide);
  number_stations(guide);
  measure_reaches(guide);
  settle_water(guide);
  if (guide.fixed_depths) {
    std::vector<double> ranges(receivers.size());
    std::vector<kernel::Mark> marks(guide.stations);
    kernel::place(guide.array(), low, ranges.data(), marks.data());
    require(marks.front().depth >= 0, "a receiver lies above the surface");
  }
  parts->frequencies.assign(frequencies.begin(), frequencies.end());
  const auto plan_modes = guide.general() ? plan_path_sum : plan_mode_sum;
  double weights = 0;
  for (const double frequency : frequencies) {
    parts->tones.push_back(accuracy.solver == FieldSolver::kModes
                               ? plan_modes(guide, frequency)
                               : plan_fast_field(guide, frequency));
    weights += static_cast<double>(parts->tones.back()->nodes()) *
               static_cast<double>(receivers.size()) / guide.stations;
    require(weights <= 1e8,
            "the field needs more than 1e8 weights. Use fewer frequencies or ranges");
  }
  parts_ = std::move(parts);
}

std::size_t FieldPlan::frequencies() const { return parts_->tones.size(); }
std::size_t FieldPlan::receivers() const { return parts_->guide.receivers.size(); }

std::size_t FieldPlan::nodes() const {
  std::size_t count = 0;
  for (const auto& tone : parts_->tones) count += tone->nodes();
  return count;
}

std::size_t FieldPlan::unknowns() const {
  const PlacementBounds& bounds = parts_->guide.bounds;
  return std::ranges::count_if(
             kPlacementMembers,
             [&](auto member) { return bounds.high.*member > bounds.low.*member; }) +
         parts_->guide.water.functions.size();
}

Placement FieldPlan::placement(std::span<const double> unknowns) const {
  require(unknowns.size() == this->unknowns(), "the placement's unknowns are missing");
  return kernel::between(parts_->guide.bounds.low, parts_->guide.bounds.high, unknowns.data());
}

bool FieldPlan::pressure(Seabed seabed, const Placement& placement, WarmStart /*start*/,
                         std::span<Complex> values) const {
  return pressure_in(*parts_, seabed, placement, {}, values);
}

bool FieldPlan::pressure(Seabed seabed, std::span<const double> unknowns,
                         std::span<Complex> values) const {
  const Placement here = placement(unknowns);
  return pressure_in(*parts_, seabed, here, unknowns.last(parts_->guide.water.functions.size()),
                     values);
}

bool FieldPlan::differentiable() const {
  return parts_->guide.accuracy.solver == FieldSolver::kModes;
}

bool FieldPlan::differentiate(Seabed seabed, std::span<const double> unknowns,
                              std::span<Complex> values, const Derivatives& wanted) const {
  thread_local PlacedArray layout;
  thread_local std::vector<Complex> by_length;
  thread_local std::vector<double> shares;
  const Waveguide& guide = parts_->guide;
  const std::size_t count = receivers();
  const std::size_t stride = frequencies() * count;
  const std::size_t block = padded<float>(count);
  const auto variations = wanted.variations;
  require(differentiable() && values.size() == stride && wanted.stride >= 2 * block * frequencies(),
          "derivatives need a plan of modes, and room for every frequency and receiver");
  require(std::ranges::is_sorted(variations, {}, &Variation::index) &&
              (variations.empty() || variations.back().index < seabed.size()),
          "variations must be in the order of their media");
  const Placement here = placement(unknowns);
  const std::size_t placed = unknowns.size() - guide.water.functions.size();
  if (!layout.place(guide, here, unknowns.subspan(placed))) return false;
  by_length.resize(4 * stride);
  const auto derivatives_at = [&](std::size_t f) {
    const std::size_t first = f * count;
    Derivatives own = wanted;
    own.rows += 2 * block * f;
    return ToneDerivatives{.seabed = own,
                           .by_water_depth = &by_length[first],
                           .by_source_depth = &by_length[stride + first],
                           .by_range = &by_length[2 * stride + first],
                           .by_depth = &by_length[3 * stride + first],
                           .water_rows = own.rows + own.stride * (variations.size() + placed)};
  };
  const Scene scene{.seabed = seabed,
                    .placement = here,
                    .ranges = layout.ranges,
                    .marks = layout.marks,
                    .speeds = layout.speeds};
  for (std::size_t f = 0; f < frequencies(); ++f) {
    parts_->tones[f]->differentiate(guide, scene, values.subspan(f * count, count),
                                    derivatives_at(f));
  }

  // An unknown acts through the lengths, which are smooth in it and cheap to difference.
  constexpr double kShare = 1e-6;
  const ToneDerivatives by = derivatives_at(0);
  const auto placer = [&](const Placement& placement) {
    const double angle = placement.tilt * (std::numbers::pi / 180);
    return [&guide, placement, cosine = std::cos(angle), sine = std::sin(angle)](std::size_t i) {
      return kernel::placed(guide.array(), static_cast<int>(i), placement, cosine, sine);
    };
  };
  const auto before = placer(here);
  for (std::size_t unknown = 0; unknown < placed; ++unknown) {
    shares.assign(unknowns.begin(), unknowns.end());
    shares[unknown] += kShare;
    const Placement there = placement(shares);
    const auto after = placer(there);
    const double deeper = (there.water_depth - here.water_depth) / kShare;
    const double source_lower = (there.source_depth - here.source_depth) / kShare;
    float* row = wanted.rows + wanted.stride * (variations.size() + unknown);
    for (std::size_t i = 0; i < count; ++i) {
      const double farther = (std::abs(after(i).range) - layout.ranges[i]) / kShare;
      const double lower = (after(i).depth - before(i).depth) / kShare;
      for (std::size_t f = 0, at = i; at < stride; ++f, at += count) {
        const Complex value = by.by_water_depth[at] * deeper +
                              by.by_source_depth[at] * source_lower + by.by_range[at] * farther +
                              by.by_depth[at] * lower;
        row[2 * f * block + i] = static_cast<float>(value.real());
        row[(2 * f + 1) * block + i] = static_cast<float>(value.imag());
      }
    }
  }
  return true;
}

void FieldPlan::predict(const SeabedBatch& batch, std::span<const double> unknown_rows,
                        std::span<Complex> values, int threads) const {
  const std::size_t size = frequencies() * receivers();
  const std::size_t width = unknowns();
  require(values.size() == batch.size() * size && unknown_rows.size() == batch.size() * width,
          "each seabed needs a row of unknowns, and room for its field");
  parallel_for(batch.size(), threads, [&](std::size_t i) {
    const auto own = values.subspan(i * size, size);
    if (!pressure(batch[i], unknown_rows.subspan(i * width, width), own)) {
      std::ranges::fill(own, std::numeric_limits<double>::quiet_NaN());
    }
  });
}

}  // namespace geoacoustic
