#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <string>
#include <utility>

#include "geoacoustic/modes.hpp"
#include "modes/guide.hpp"
#include "modes/kernels.hpp"
#include "modes/layering.hpp"
#include "modes/search.hpp"
#include "numerics/require.hpp"
#include "sediment/gradient.hpp"
#include "sediment/law.hpp"

namespace geoacoustic {
namespace {

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();
constexpr double kMaxValues = 5e7;
constexpr std::size_t kGuards = 4;   // modes beyond those wanted, since loss can change their order
constexpr double kRootShare = 3e-4;  // of the gap: the group speed's error is about its square
constexpr double kLeastWavenumber = 0.1;  // rad/m: below it, the group speed sets the steps

struct Found {
  std::vector<Complex> wavenumbers;
  std::vector<double> group_speeds;
  std::vector<Complex> shapes;
};

class ModeFinder {
 public:
  ModeFinder(const WaterColumn& water, Seabed seabed, const ModeRequest& request)
      : water_(water), seabed_(seabed), request_(request), speed_(slowest_speed(water)) {}

  Found solve(double frequency) {
    const double k0 = 2 * std::numbers::pi * frequency / speed_;
    const Layering layering(water_, frequency,
                            2 * request_.tolerance / std::max(k0, kLeastWavenumber));
    const kernel::Chain<double> chain = this->chain(layering);
    const bool lossy = std::ranges::any_of(elements_, [](const auto& e) { return e.loss > 0; });
    const std::size_t most = request_.max_modes == 0
                                 ? SearchGoal::kAllModes
                                 : std::min(request_.max_modes + (lossy ? kGuards : 0),
                                            std::size_t{SearchGoal::kAllModes});
    if (!search_.find(
            chain, {.share = kRootShare, .dead = 0, .most = static_cast<int>(most), .all = true})) {
      throw std::invalid_argument("the modes at " + std::to_string(frequency) +
                                  " Hz could not be followed as the loss was turned up. Check the "
                                  "attenuations (dB per wavelength), or use the fast field");
    }
    const kernel::Table<double> roots = search_.roots();
    const auto count = static_cast<std::size_t>(roots.count);
    const std::size_t depths = request_.depths.size();
    values_ += static_cast<double>(count * (1 + depths));
    require(values_ <= kMaxValues, "one call gives at most 5e7 values. Split it");
    place_depths(layering);
    drifts_.resize(2 * roots.stride);
    shapes_.resize(count * depths);
    if (depths > 0) scratch_.resize(kernel::kShapeRows * elements_.size() * padded<double>(1));
    mode_kernels().describe_modes(
        {.chain = chain,
         .roots = roots,
         .dispersions = dispersions_.data(),
         .drifts = {.values = drifts_.data(), .stride = roots.stride, .count = roots.count},
         .k0 = k0,
         .depths = stations_.data(),
         .depth_count = static_cast<int>(depths),
         .shapes = shapes_.data(),
         .scratch = scratch_.data()});
    return in_order(roots, k0, lossy);
  }

 private:
  // A mode may live in a slow layer of gas. Its wavenumber is then large, and the water does not
  // dilute the error of the steps beside it.
  [[nodiscard]] double step_tolerance(const Layering& layering) const {
    constexpr double kMargin = 4;  // for a wave that stands in the steps
    double ratio = 1;
    for (const Medium& medium : seabed_) {
      if (!medium.dispersive()) ratio = std::min(ratio, medium.cp / layering.reference_speed());
    }
    return layering.step_tolerance() * ratio * ratio * ratio / kMargin;
  }

  kernel::Chain<double> chain(const Layering& layering) {
    elements_.clear();
    feet_.clear();
    for (const WaterLayer& sublayer : layering.water()) {
      if (sublayer.top >= water_.depth) break;
      feet_.push_back(std::min(sublayer.bottom, water_.depth));
      elements_.push_back(layering.water_between(sublayer, sublayer.top, feet_.back()));
    }
    const int floor = static_cast<int>(elements_.size());
    const double tolerance = step_tolerance(layering);
    steps_.clear();
    for (const Medium& layer : seabed_.first(seabed_.size() - 1)) {
      if (Layering::stepped(layer)) {
        append_steps(layer, gradient_steps(layer, layering.frequency(), tolerance), steps_);
      } else {
        steps_.push_back(layer);
      }
    }
    steps_.push_back(seabed_.back());
    layering.append_seabed(steps_, elements_);
    // The water's absorption is far too weak for its change with frequency to move a phase.
    dispersions_.assign(floor, {.re = 0, .im = 0});
    media_.assign(floor, nullptr);
    for (const Medium& medium : steps_) {
      const int count = &medium == &steps_.back() ? 1 : layering.sublayers_in(medium);
      const double top = feet_.back();
      for (int i = 1; i <= count; ++i) {
        dispersions_.push_back(kernel::slowness_law(medium, layering.frequency()).slope *
                               (speed_ * speed_));
        media_.push_back(&medium);
        feet_.push_back(top + medium.thickness * i / count);
      }
    }
    feet_.back() = std::numeric_limits<double>::infinity();
    return {.elements = elements_.data(),
            .count = static_cast<int>(elements_.size()) - 1,
            .floor = floor,
            .expansion = {}};
  }

  void place_depths(const Layering& layering) {
    stations_.clear();
    for (const double depth : request_.depths) {
      const auto node = static_cast<int>(std::ranges::lower_bound(feet_, depth) - feet_.begin());
      const double top = node == 0 ? 0 : feet_[node - 1];
      const bool buried = node + 1 == std::ssize(feet_);
      const auto part = [&](double from, double to) {
        if (media_[node] == nullptr)
          return layering.water_between(layering.water()[node], from, to);
        const auto first = std::ranges::find(media_, media_[node]) - media_.begin();
        Medium cut = *media_[node];
        if (buried) cut.cp_gradient = cut.density_gradient = 0;
        cut.cp += cut.cp_gradient * (from - feet_[first - 1]);
        cut.thickness = to - from;
        return layering.sublayer_of(cut, 0, 1);
      };
      stations_.push_back(
          {.from_surface = {.part = part(top, depth), .node = node, .upward = false},
           .from_seabed = {.part = part(depth, buried ? depth : feet_[node]),
                           .node = node + 1,
                           .upward = true},
           .below = false});
    }
  }

  [[nodiscard]] Found in_order(const kernel::Table<double>& roots, double k0, bool lossy) const {
    std::vector<Complex> cosines(roots.count);
    for (int i = 0; i < roots.count; ++i) {
      const double re = 1 - roots.row(kernel::kRootRe)[i];
      cosines[i] = lossy ? std::sqrt(Complex(re, -roots.row(kernel::kRootIm)[i])) : std::sqrt(re);
    }
    std::vector<std::size_t> order(cosines.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {}, [&](std::size_t i) { return std::pair(-cosines[i].real(), i); });
    if (request_.max_modes > 0) order.resize(std::min(order.size(), request_.max_modes));
    Found found;
    const std::size_t depths = request_.depths.size();
    for (const std::size_t i : order) {
      const Complex drift(drifts_[i], drifts_[roots.stride + i]);
      found.wavenumbers.push_back(k0 * cosines[i]);
      found.group_speeds.push_back(speed_ / (cosines[i] - drift / (2.0 * cosines[i])).real());
      for (const auto& [re, im] : std::span(shapes_).subspan(i * depths, depths)) {
        found.shapes.emplace_back(re, lossy ? im : 0);
      }
    }
    return found;
  }

  const WaterColumn& water_;
  Seabed seabed_;
  const ModeRequest& request_;
  double speed_;
  double values_ = 0;
  std::vector<Medium> steps_;  // the seabed, with steps for what no element suits
  // By element.
  std::vector<kernel::Element<double>> elements_;
  std::vector<double> feet_;
  std::vector<const Medium*> media_;  // null in the water
  std::vector<kernel::Pair<double>> dispersions_;

  ModeSearch<double> search_;
  std::vector<kernel::Station<double>> stations_;
  std::vector<kernel::Pair<double>> shapes_;
  AlignedVector<double> drifts_, scratch_;
};

Modes tabulated(std::span<const Found> found, const ModeRequest& request) {
  Modes all{.modes = request.max_modes, .wavenumbers = {}, .group_speeds = {}, .shapes = {}};
  for (const Found& one : found) all.modes = std::max(all.modes, one.wavenumbers.size());
  const auto append = [](auto& to, const auto& from, std::size_t width, auto missing) {
    to.insert(to.end(), from.begin(), from.end());
    to.insert(to.end(), width - from.size(), missing);
  };
  const Complex missing(kMissing, kMissing);
  for (const Found& one : found) {
    append(all.wavenumbers, one.wavenumbers, all.modes, missing);
    append(all.group_speeds, one.group_speeds, all.modes, kMissing);
    append(all.shapes, one.shapes, all.modes * request.depths.size(), missing);
  }
  return all;
}

}  // namespace

Modes normal_modes(const WaterColumn& water, Seabed seabed, const ModeRequest& request) {
  const auto& frequencies = request.frequencies;
  require(!seabed.empty() && request.tolerance > 0 && std::ranges::all_of(frequencies, positive) &&
              std::ranges::all_of(request.depths, [](double depth) { return depth >= 0; }),
          "modes need a seabed, a tolerance, and positive frequencies and depths");
  require_fluid(seabed);
  // From the top, so that a request that is too large fails at once.
  std::vector<std::size_t> order(frequencies.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](std::size_t i) { return -frequencies[i]; });
  ModeFinder finder(water, seabed, request);
  std::vector<Found> found(frequencies.size());
  for (const std::size_t i : order) found[i] = finder.solve(frequencies[i]);
  return tabulated(found, request);
}

}  // namespace geoacoustic
