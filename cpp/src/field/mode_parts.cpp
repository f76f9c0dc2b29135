#include "field/mode_parts.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "field/kernels.hpp"
#include "geoacoustic/sediment.hpp"
#include "modes/slope.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr double kQuietest = 10;  // nepers below the tolerance, as excitations differ
constexpr double kFaint = 8;      // nepers below the least damped mode

// The range over which an error in the eigenvalue counts. At short range it is the shapes' error.
double lever(const Waveguide& guide, double frequency) {
  const double k0 = guide.wavenumber(frequency);
  return k0 * std::max(guide.farthest, k0 * guide.water.depth * guide.water.depth / 10);
}

// Derivatives need far fewer digits than the field, and so fewer modes.
template <class T>
void keep_loud(kernel::Table<T>& roots, T faint) {
  if (roots.count == 0) return;
  const auto heights = std::span(roots.row(kernel::kRootIm), roots.count);
  const T lowest = std::ranges::max(heights) - faint;
  int kept = 0;
  for (int i = 0; i < roots.count; ++i) {
    const bool loud = heights[i] >= lowest;
    for (int row = 0; row < kernel::kRootRows; ++row) roots.row(row)[kept] = roots.row(row)[i];
    kept += loud ? 1 : 0;
  }
  roots.count = kept;
}

}  // namespace

double eigenvalue_error(const Waveguide& guide, double frequency) {
  return guide.accuracy.tolerance / lever(guide, frequency);
}

bool float_serves_modes(const Waveguide& guide, double frequency) {
  constexpr double kFloatError = 1e-7;  // of an eigenvalue
  return guide.accuracy.tolerance >= kFloatError * lever(guide, frequency);
}

std::array<double, 2> trapping_speeds(Seabed seabed, double frequency) {
  const auto speed = [&](const Medium& medium) {
    return medium.dispersive() ? at_frequency(medium, frequency).cp : medium.cp;
  };
  const double fastest = speed(seabed.back());
  double slowest = fastest;
  for (const Medium& layer : seabed.first(seabed.size() - 1)) {
    slowest = std::min(slowest, speed(layer) + std::min(layer.cp_gradient * layer.thickness, 0.0));
  }
  return {slowest, fastest};
}

ModeSettings::ModeSettings(const Waveguide& guide, const Layering& layering) {
  const double tolerance = guide.accuracy.tolerance;
  const double nearest = std::ranges::min(guide.reaches, {}, &Reach::nearest).nearest;
  require(!guide.buried, "a plan of modes needs the source and the receivers in the water");
  if (guide.sloping()) {
    require(nearest >= floor_depth(guide.water.bathymetry, 0),
            "adiabatic modes leave out the near field. Use ranges beyond the water's depth");
  } else {
    require(
        nearest >= guide.water.depth,
        "modes leave out the near field. Use the fast field for ranges under the water's depth");
  }
  // One more Newton step comes with the sum. The shapes' error is the square of this share.
  goal = {.share = std::sqrt(tolerance) / 3,
          .dead = 2 * (kQuietest - std::log(tolerance)) / (layering.k0() * nearest),
          .most = SearchGoal::kAllModes,
          .all = false};
  faint = 2 * kFaint / (layering.k0() * nearest);
}

template <class T>
void ModeReceivers<T>::place(const Waveguide& guide, std::span<const double> ranges, double k0) {
  const double turns_per_metre = k0 / (2 * std::numbers::pi);
  hydrophones.resize(ranges.size());
  const std::size_t count = ranges.size();
  spreading.resize(2 * count);
  for (std::size_t i = 0; i < count; ++i) {
    const double turns = ranges[i] * turns_per_metre;
    hydrophones[i] = {.station = guide.station_of[i], .turns = static_cast<T>(turns)};
    // sqrt(2 pi k0 / r) exp(i (k0 r - 3 pi / 4))
    const auto fraction =
        static_cast<T>(turns - static_cast<double>(static_cast<std::int64_t>(turns)) - 0.375);
    const T angle = 2 * std::numbers::pi_v<T> * fraction;
    const T size = static_cast<T>(k0) / std::sqrt(static_cast<T>(turns));
    spreading[i] = size * std::cos(angle);
    spreading[count + i] = size * std::sin(angle);
  }
}

template <class T>
kernel::Perturbations<T> SeabedChanges<T>::list(const Layering& layering, Seabed seabed,
                                                const Derivatives& wanted, int element) {
  const auto sublayers_in = [&](std::size_t i) {
    return i + 1 < seabed.size() ? layering.sublayers_in(seabed[i]) : 0;
  };
  changes_.clear();
  const double per_size = 1 / wanted.size;
  std::size_t medium = 0;
  int count = sublayers_in(0);
  for (std::size_t row = 0; row < wanted.variations.size(); ++row) {
    const auto& [index, changed] = wanted.variations[row];
    for (; medium < index; count = sublayers_in(++medium)) element += count;
    if (row == 0 || index != wanted.variations[row - 1].index) {
      unvaried_.clear();
      for (int i = 0; i < std::max(count, 1); ++i)
        unvaried_.push_back(layering.sublayer_of(seabed[index], i, count));
    }
    for (int i = 0; i < std::max(count, 1); ++i) {
      const auto& before = unvaried_[i];
      const auto after = layering.sublayer_of(changed, i, count);
      const auto rate = [&](double change) { return static_cast<T>(change * per_size); };
      const double stretch = after.tilt == 0 ? 1 : before.phase / after.phase;
      changes_.push_back({.variation = static_cast<int>(row),
                          .element = element + i,
                          .excess = rate(after.excess - before.excess),
                          .loss = rate(after.loss - before.loss),
                          .log_density = rate(after.density * before.lightness - 1),
                          .phase = rate(after.phase - before.phase),
                          .tilt = rate(after.tilt * stretch * stretch - before.tilt)});
    }
  }
  return {.changes = changes_.data(),
          .change_count = static_cast<int>(changes_.size()),
          .count = static_cast<int>(wanted.variations.size() + 1),
          .floor_excess = 0,
          .rows = {}};
}

template <class T>
void SeabedChanges<T>::perturb(const Layering& layering, const Scene& scene,
                               const ModeReceivers<T>& receivers, double faint, T floor_excess,
                               kernel::ModeSumView<T> view, const ToneDerivatives& wanted) {
  keep_loud(view.roots, static_cast<T>(faint));
  kernel::Perturbations<T> changes = list(layering, scene.seabed, wanted.seabed, view.chain.floor);
  const auto count = static_cast<std::size_t>(changes.count);
  const std::size_t size = scene.ranges.size();
  const std::size_t stride = padded<T>(size);
  const std::size_t rows =
      sum_rows(view) + kernel::kInfluenceRows * (view.chain.count + 1) + 4 * count;
  scratch_.resize(std::max(scratch_.size(), rows * padded<T>(1)));
  view.scratch = scratch_.data();
  rows_.assign(2 * count * stride, 0);
  changes.floor_excess = floor_excess;
  changes.rows = {.values = rows_.data(),
                  .stride = static_cast<std::ptrdiff_t>(stride),
                  .count = static_cast<int>(size)};
  field_kernels().in<T>().perturb(view, changes);
  const std::size_t block = padded<float>(size);
  const T* __restrict re = receivers.spreading.data();
  const T* __restrict im = re + size;
  const T* __restrict parts = rows_.data();
  for (std::size_t row = 0; row + 1 < count; ++row, parts += 2 * stride) {
    float* __restrict to = wanted.seabed.rows + row * wanted.seabed.stride;
    for (std::size_t i = 0; i < size; ++i) {
      to[i] = static_cast<float>(re[i] * parts[i] - im[i] * parts[stride + i]);
    }
    for (std::size_t i = 0; i < size; ++i) {
      to[block + i] = static_cast<float>(re[i] * parts[stride + i] + im[i] * parts[i]);
    }
  }
  for (std::size_t i = 0; i < size; ++i) {
    wanted.by_water_depth[i] = times({re[i], im[i]}, {parts[i], parts[stride + i]}) * layering.k0();
  }
}

template struct ModeReceivers<float>;
template struct ModeReceivers<double>;
template class SeabedChanges<float>;
template class SeabedChanges<double>;

}  // namespace geoacoustic
