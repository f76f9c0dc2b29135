#include "geoacoustic/prior.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <stdexcept>
#include <string>
#include <utility>

#include "numerics/require.hpp"
#include "prior/hamilton.hpp"

namespace geoacoustic {
namespace {

constexpr double kOutside = -std::numeric_limits<double>::infinity();
constexpr std::size_t kDepthCells = 200;
constexpr int kVolumePoints = 131072;  // fewer where each of many cells needs its own

double impedance(const Medium& medium) { return medium.cp * medium.density; }

bool within(const Bounds& bounds, double argument, double value) {
  const auto [low, high] = bounds.at(argument);
  return value >= low && value <= high;
}

}  // namespace

std::array<double, 2> Bounds::at(double argument) const {
  const auto after = std::ranges::find_if(rows, [&](const auto& row) { return row[0] > argument; });
  if (after == rows.begin()) return {rows.front()[1], rows.front()[2]};
  if (after == rows.end()) return {rows.back()[1], rows.back()[2]};
  const auto& before = *(after - 1);
  const double share = (argument - before[0]) / ((*after)[0] - before[0]);
  const auto between = [&](std::size_t column) {
    return logarithmic ? before[column] * std::pow((*after)[column] / before[column], share)
                       : std::lerp(before[column], (*after)[column], share);
  };
  return {between(1), between(2)};
}

Prior::Prior(PriorSettings settings)
    : settings_(std::move(settings)), law_(&sediment_law(settings_.sediment)) {
  std::size_t expected = law_->properties.size();
  graded_ = !law_->dispersive && settings_.properties.size() == expected + 1;
  expected += graded_ ? 1 : 0;
  if (settings_.properties.size() != expected || !(settings_.max_depth > 0) ||
      settings_.min_interfaces < 0 || settings_.max_interfaces < settings_.min_interfaces) {
    throw std::invalid_argument("the prior needs a depth, an interface range and every property");
  }
  bool follows_depth = false;
  for (std::size_t i = 0; i < expected; ++i) {
    const Bounds& bounds = settings_.properties[i];
    if (bounds.rows.empty()) throw std::invalid_argument("every property needs bounds");
    follows_depth |= bounds.rows.size() > 1;
    const double low = std::ranges::min(bounds.rows, {}, [](auto& row) { return row[1]; })[1];
    const double high = std::ranges::max(bounds.rows, {}, [](auto& row) { return row[2]; })[2];
    origin_[i] = low;
    if (high == low) continue;
    span_[i] = bounds.logarithmic ? std::log(high / low) : high - low;
    free_.push_back(i);
  }
  require(!settings_.increasing_impedance ||
              (!follows_depth && (is_free(kStiffness) || is_free(kWeight))),
          "increasing_impedance needs a speed or density that varies, within bounds that do not "
          "follow depth");
  const std::size_t cells = follows_depth ? kDepthCells : 1;
  for (std::size_t i = 0; i < cells; ++i) {
    const double share = (static_cast<double>(i) + 0.5) / static_cast<double>(cells);
    cells_.push_back(
        make_cell(share * settings_.max_depth, kVolumePoints / (follows_depth ? 16 : 1)));
  }
  measure_precision();
  if (settings_.transition_layer) prepare_transition();

  std::vector<double> log_weights(settings_.max_interfaces + 1, kOutside);
  for (int k = settings_.min_interfaces; k <= settings_.max_interfaces; ++k) {
    const double mean = settings_.poisson_mean;
    log_weights[k] = mean > 0 ? k * std::log(mean) - std::lgamma(k + 1) : 0;
  }
  const double largest = std::ranges::max(log_weights);
  double total = 0;
  for (const double log_weight : log_weights) total += std::exp(log_weight - largest);
  for (int k = 0; k <= settings_.max_interfaces; ++k) {
    const double log_weight = log_weights[k] - largest - std::log(total);
    const int draws = settings_.even_order_statistics ? 2 * k + 1 : k;
    count_weights_.push_back(std::exp(log_weight));
    log_count_terms_.push_back(log_weight + std::lgamma(draws + 1) -
                               k * std::log(settings_.max_depth) +
                               (settings_.increasing_impedance ? std::lgamma(k + 2) : 0));
  }
}

Prior::DepthCell Prior::make_cell(double depth, int points) const {
  DepthCell cell;
  for (const std::size_t i : free_) {
    const Bounds& bounds = settings_.properties[i];
    const auto scaled = [&](double bound) {
      return (bounds.logarithmic ? std::log(bound / origin_[i]) : bound - origin_[i]) / span_[i];
    };
    const auto [low, high] = bounds.at(depth);
    cell.low[i] = scaled(low);
    cell.high[i] = scaled(high);
    cell.log_volume += std::log(cell.high[i] - cell.low[i]);
  }
  if (!settings_.hamilton && !settings_.cp_by_density && !settings_.gamma_p_by_porosity &&
      !law_->elastic) {
    return cell;
  }
  // Without the region's volume, each added layer would pay for the part that is cut away.
  // A Kronecker sequence finds it to about 0.1%.
  constexpr Coordinates kStrides{0.6180339887498949, 0.4142135623730951, 0.7320508075688772,
                                 0.6457513110645906, 0.3166247903553998, 0.1231056256176606};
  int inside = 0;
  for (int point = 0; point < points; ++point) {
    Coordinates x{};
    for (const std::size_t i : free_) {
      const double turns = (point + 0.5) * kStrides[i];
      x[i] = std::lerp(cell.low[i], cell.high[i], turns - std::floor(turns));
    }
    inside += admits(x, medium(x)) ? 1 : 0;
  }
  if (inside < points / 200) {
    throw std::invalid_argument(
        "the conditional priors (hamilton, cp_by_density, gamma_p_by_porosity, and cs below 0.866 "
        "cp) leave less than "
        "0.5% of the bounds. Move the bounds to overlap them, or turn them off");
  }
  cell.log_volume += std::log(static_cast<double>(inside) / points);
  return cell;
}

void Prior::measure_precision() {
  constexpr int kDraws = 1000;
  Random random(0, 0);
  for (int draw = 0; draw < kDraws; ++draw) {
    const double depth = random.uniform() * settings_.max_depth;
    const Coordinates first = draw_medium(depth, random);
    const Coordinates second = draw_medium(depth, random);
    for (const std::size_t a : free_) {
      for (const std::size_t b : free_) {
        precision_[a][b] += (first[a] - second[a]) * (first[b] - second[b]) / (2 * kDraws);
      }
    }
  }
  for (const std::size_t pivot : free_) {  // Gauss-Jordan inversion in place
    const double inverse = 1 / std::exchange(precision_[pivot][pivot], 1);
    for (double& value : precision_[pivot]) value *= inverse;
    for (const std::size_t a : free_) {
      if (a == pivot) continue;
      const double factor = std::exchange(precision_[a][pivot], 0);
      for (const std::size_t b : free_) precision_[a][b] -= factor * precision_[pivot][b];
    }
  }
}

const Prior::DepthCell& Prior::cell_at(double depth) const {
  const auto count = static_cast<double>(cells_.size());
  return cells_[static_cast<std::size_t>(
      std::clamp(depth / settings_.max_depth * count, 0.0, count - 1))];
}

double Prior::value(std::size_t property, double coordinate) const {
  const double offset = coordinate * span_[property];
  return settings_.properties[property].logarithmic ? origin_[property] * std::exp(offset)
                                                    : origin_[property] + offset;
}

Medium Prior::medium(const Coordinates& x) const {
  const std::size_t count = settings_.properties.size();
  Coordinates values{};
  for (std::size_t i = 0; i < count; ++i) values[i] = value(i, x[i]);
  Medium medium = law_->medium(values, settings_.constituents);
  if (graded_) medium.cp_gradient = values[count - 1];
  return medium;
}

bool Prior::admits(const Coordinates& x, const Medium& medium) const {
  for (const std::size_t i : free_) {
    if (!(x[i] >= 0 && x[i] <= 1)) return false;
  }
  if (4 * medium.cs * medium.cs >= 3 * medium.cp * medium.cp) return false;  // no bulk modulus
  if (settings_.hamilton && !(std::ranges::min(hamilton_margins(medium)) > 0)) return false;
  if (settings_.cp_by_density && !within(*settings_.cp_by_density, medium.density, medium.cp)) {
    return false;
  }
  return !settings_.gamma_p_by_porosity ||
         within(*settings_.gamma_p_by_porosity, value(kWeight, x[kWeight]),
                value(kStiffness, x[kStiffness]));
}

Coordinates Prior::clamped(double depth, Coordinates x, double margin) const {
  for (const double share : {-0.01, 0.01, 0.0}) {
    const DepthCell& cell = cell_at(depth + share * settings_.max_depth);
    for (const std::size_t i : free_) {
      x[i] = std::min(std::max(x[i], cell.low[i] + margin), cell.high[i] - margin);
    }
  }
  return x;
}

double Prior::log_medium_density(double depth, const Coordinates& x) const {
  if (cells_.size() == 1) return -cells_.front().log_volume;
  const DepthCell& cell = cell_at(depth);
  for (const std::size_t i : free_) {
    if (x[i] < cell.low[i] || x[i] > cell.high[i]) return kOutside;
  }
  return -cell.log_volume;
}

double Prior::log_density(Seabed seabed, std::span<const Coordinates> x) const {
  const std::size_t interfaces = seabed.size() - 1;
  if (interfaces >= log_count_terms_.size()) return kOutside;
  double sum = log_count_terms_[interfaces];
  double gaps = 1;
  double top = 0;
  for (std::size_t i = 0; i <= interfaces; ++i) {
    const double gap = i < interfaces ? seabed[i].thickness : settings_.max_depth - top;
    if (!(gap > 0)) return kOutside;
    if (settings_.increasing_impedance && i > 0 &&
        impedance(seabed[i]) < impedance(seabed[i - 1])) {
      return kOutside;
    }
    sum += log_medium_density(top + gap / 2, x[i]);
    gaps *= gap / settings_.max_depth;
    top += gap;
  }
  return settings_.even_order_statistics ? sum + std::log(gaps) : sum;
}

Coordinates Prior::draw_medium(double depth, Random& random) const {
  const DepthCell& cell = cell_at(depth);
  for (;;) {
    Coordinates x{};
    for (const std::size_t i : free_) x[i] = random.uniform(cell.low[i], cell.high[i]);
    if (admits(x, medium(x))) return x;
  }
}

void Prior::draw(Random& random, std::vector<Medium>& seabed, std::vector<Coordinates>& x) const {
  auto interfaces = static_cast<std::size_t>(settings_.min_interfaces);
  for (double left = random.uniform() - count_weights_[interfaces];
       left > 0 && interfaces + 1 < count_weights_.size();) {
    left -= count_weights_[++interfaces];
  }
  // The gaps between sorted uniform draws are normalised exponentials; taking every second draw
  // sums them in pairs.
  std::vector<double> gaps(interfaces + 1);
  for (double& gap : gaps) {
    gap = -std::log(random.uniform());
    if (settings_.even_order_statistics) gap -= std::log(random.uniform());
  }
  const double scale = settings_.max_depth / std::accumulate(gaps.begin(), gaps.end(), 0.0);
  seabed.clear();
  x.clear();
  double top = 0;
  for (const double gap : gaps) {
    x.push_back(draw_medium(top + gap * scale / 2, random));
    top += gap * scale;
  }
  if (settings_.increasing_impedance) {
    std::ranges::sort(x, {}, [&](const Coordinates& each) { return impedance(medium(each)); });
  }
  for (std::size_t i = 0; i < x.size(); ++i) {
    seabed.push_back(medium(x[i]));
    seabed.back().thickness = gaps[i] * scale;
  }
  seabed.back().thickness = 0;
}

}  // namespace geoacoustic
