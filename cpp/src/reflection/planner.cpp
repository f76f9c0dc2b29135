#include "reflection/planner.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdlib>
#include <numbers>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "geoacoustic/random.hpp"
#include "geoacoustic/runtime.hpp"
#include "reflection/adaptive.hpp"
#include "reflection/gauss.hpp"
#include "reflection/levin.hpp"

namespace geoacoustic {
namespace {

using Group = std::shared_ptr<const FrequencyGroup>;
using Seabeds = std::vector<std::vector<Medium>>;

constexpr double kMaxWeights = 2e7;

[[noreturn]] void refuse(const Sommerfeld& integral) {
  throw std::invalid_argument(
      "the Sommerfeld integral at " + std::to_string(std::lround(integral.frequencies.back())) +
      " Hz and ranges to " + std::to_string(std::lround(std::ranges::max(integral.ranges))) +
      " m needs more than 200,000 nodes or 2e7 weights. Check the units (Hz, m), loosen the "
      "tolerance, use fewer ranges, or use plane waves");
}

// The hardest seabeds that a plan must serve: lossless, with strong contrasts down to full depth.
Seabeds probes(const Water& water, const Accuracy& accuracy) {
  if (!accuracy.only.empty()) return {{accuracy.only.begin(), accuracy.only.end()}};
  const auto medium = [&](double thickness, double speed, double density_ratio) {
    return Medium{.thickness = thickness,
                  .cp = speed,
                  .density = density_ratio * water.density,
                  .alpha_p = 0};
  };
  const double fastest = std::max(accuracy.max_speed, water.speed);
  const Medium rock = medium(0, fastest, 2.5);
  Seabeds seabeds{{rock},
                  {medium(accuracy.max_depth, 0.95 * water.speed, 1.2), rock},
                  {medium(accuracy.max_depth, fastest, 2.5), medium(0, water.speed, 1.2)}};
  Random random(0, 0);
  for (int i = 0; i < 21; ++i) {
    const int layers = 1 + i % 4;
    auto& seabed = seabeds.emplace_back();
    for (int layer = 0; layer <= layers; ++layer) {
      const double thickness = accuracy.max_depth / layers * random.uniform(0.2, 1);
      const double speed = random.uniform(0.93 * water.speed, fastest);
      seabed.push_back(medium(thickness, speed, random.uniform(1.2, 2.4)));
      if (!accuracy.shear || i % 2 == 0) continue;
      seabed.back().cs = speed * random.uniform(0.05, 0.6);
      seabed.back().alpha_p = seabed.back().alpha_s = 0.05;
    }
  }
  return seabeds;
}

// The deepest contour on which rounding errors, magnified by exp(depth), stay within tolerance.
double deepest_contour(const Sommerfeld& integral, double tolerance) {
  const Path path = integral.path(integral.frequencies.back(), std::ranges::max(integral.ranges));
  const double rounding = 1e-14 * (100 + path.range + path.height);
  return std::max(2.0, std::min(-std::log(tolerance), std::log(tolerance / rounding)));
}

Contour plain_contour(const Sommerfeld& integral, double depth, double decay) {
  const auto contour = Contour{.depth = depth, .bend = depth}.traced(integral, decay);
  if (!contour) refuse(integral);
  return *contour;
}

std::size_t node_limit(const Sommerfeld& integral) {
  const auto rows = static_cast<double>(integral.frequencies.size() * integral.ranges.size());
  return std::min(kMaxNodes, static_cast<std::size_t>(kMaxWeights / rows));
}

// The right answers for the probes at a few ranges and the outer frequencies.
class Trial {
 public:
  Trial(Sommerfeld integral, const Accuracy& accuracy)
      : integral_(std::move(integral)),
        seabeds_(probes(integral_.water, accuracy)),
        tolerance_(accuracy.tolerance),
        // The rest of the tolerance is room for the ranges and seabeds that were not tried.
        margin_(accuracy.only.empty() ? 0.25 : 0.5) {
    auto& frequencies = integral_.frequencies;
    if (frequencies.size() > 2) frequencies = {frequencies.front(), frequencies.back()};
    thin(integral_.ranges, seabeds_.size() == 1 ? 64 : 12);
    // A solid layer can carry waves whose energy runs backwards, and their poles lie below the
    // axis.
    const double depth =
        accuracy.shear ? 0.7 : std::min(6.0, deepest_contour(integral_, tolerance_));
    contour_ = plain_contour(integral_, depth, 7 - std::log(tolerance_));
    for (auto nodes = static_cast<std::size_t>(contour_.end / 3) + 16;; nodes += nodes / 2) {
      if (nodes > 2 * kMaxNodes) refuse(integral_);
      const Rule rule = gauss_rule(integral_, contour_, nodes);
      if (!answers_.empty() && error(rule, false) < tolerance_ / 30) break;
      answers_.clear();
      const Group group = pack(rule, false);
      for (const auto& seabed : seabeds_) answers_.push_back(group->coefficients(seabed));
    }
  }

  [[nodiscard]] const Sommerfeld& integral() const { return integral_; }
  [[nodiscard]] const Contour& contour() const { return contour_; }
  [[nodiscard]] const Seabeds& seabeds() const { return seabeds_; }
  [[nodiscard]] bool passes(const Rule& rule, bool single) const {
    check_interrupt();
    return error(rule, single) <= margin_ * tolerance_;
  }

 private:
  // The error varies slowly with range, and is largest at the ends.
  static void thin(std::vector<double>& ranges, std::size_t kept) {
    if (ranges.size() <= kept) return;
    std::ranges::sort(ranges);
    for (std::size_t i = 0; i < kept; ++i) {
      ranges[i] = ranges[i * (ranges.size() - 1) / (kept - 1)];
    }
    ranges.resize(kept);
  }

  [[nodiscard]] Group pack(const Rule& rule, bool single) const {
    return FrequencyGroup::pack(integral_.water, integral_.frequencies, rule, single,
                                tolerance_ / 30);
  }

  // The largest error, or the first beyond the tolerance.
  [[nodiscard]] double error(const Rule& rule, bool single) const {
    const Group group = pack(rule, single);
    double worst = 0;
    for (std::size_t i = 0; i < seabeds_.size(); ++i) {
      const std::vector<Complex> values = group->coefficients(seabeds_[i]);
      for (std::size_t j = 0; j < values.size(); ++j) {
        const double miss = std::sqrt(std::norm(values[j] - answers_[i][j]));
        if (!(miss <= tolerance_)) return miss;
        worst = std::max(worst, miss);
      }
    }
    return worst;
  }

  Sommerfeld integral_;
  Seabeds seabeds_;
  double tolerance_, margin_;
  Contour contour_;
  std::vector<std::vector<Complex>> answers_;
};

struct GaussChoice {
  Contour contour{};
  std::size_t nodes = 0;  // zero if no rule passed
};

// The fewest nodes, up to `most`, with which a contour passes; or zero.
std::size_t fewest_nodes(const Trial& trial, const Contour& contour, bool single,
                         std::size_t most) {
  const auto passes = [&](std::size_t nodes) {
    return trial.passes(gauss_rule(trial.integral(), contour, nodes), single);
  };
  auto fails = std::min(static_cast<std::size_t>(contour.end / 8), most - 1);
  std::size_t enough = std::min(fails + fails / 2 + 8, most);
  while (!passes(enough)) {
    if (enough == most) return 0;
    fails = enough;
    enough = std::min(2 * enough, most);
  }
  while (enough - fails > 1 + enough / 50) {
    const std::size_t middle = (enough + fails) / 2;
    (passes(middle) ? enough : fails) = middle;
  }
  return enough;
}

GaussChoice choose_gauss(const Trial& trial, double tolerance, bool single, std::size_t limit) {
  // Depth, bend and flare, relative to the plain contour. Each is the best for some geometry.
  using Shape = std::array<double, 3>;
  constexpr std::array<Shape, 12> kShapes{{{1, 0.2, 1},
                                           {1.15, 0.28, 0.7},
                                           {1.3, 0.35, 0.4},
                                           {1.1, 0.15, 0.5},
                                           {1.15, 0.35, 1.4},
                                           {1, 0.2, 0.4},
                                           {1, 0.35, 2},
                                           {1, 0.2, 0},
                                           {1.3, 0.6, 0.4},
                                           {0.75, 0.1, 1},
                                           {0.5, 0.1, 0},
                                           {1, 0, 0}}};
  const Sommerfeld& integral = trial.integral();
  const double decay = 2 - std::log(tolerance);
  const double deepest = deepest_contour(integral, tolerance);
  const double length = plain_contour(integral, deepest, decay).end;
  // If float needs many times the nodes that the phase does, rounding is what fails.
  if (single) limit = std::min(limit, static_cast<std::size_t>(2 * length) + 100);
  GaussChoice best;
  for (const auto& [depth, bend, flare] : kShapes) {
    const auto contour = Contour{.depth = depth * deepest,
                                 .bend = depth * deepest + bend * length,
                                 .flare = flare / (length * length)}
                             .traced(integral, decay);
    if (!contour) continue;
    const std::size_t most = best.nodes > 1 ? best.nodes - 1 : limit;
    if (const std::size_t nodes = fewest_nodes(trial, *contour, single, most)) {
      best = {.contour = *contour, .nodes = nodes};
    }
  }
  if (best.nodes > 0 || single) return best;
  return {.contour = trial.contour(), .nodes = fewest_nodes(trial, trial.contour(), false, limit)};
}

std::vector<Panel> choose_levin(const Trial& trial, const Accuracy& accuracy, std::size_t limit) {
  PanelTarget target{.seabeds = trial.seabeds(),
                     .error = 2 * accuracy.tolerance,
                     .decay = 3 - std::log(accuracy.tolerance),
                     .singular_from = std::nullopt,
                     .max_nodes = limit};
  if (accuracy.only.empty()) {
    target.singular_from = std::min(1.0, trial.integral().water.speed / accuracy.max_speed);
  }
  for (int attempt = 0; attempt < 6; ++attempt, target.error /= 5) {
    auto panels = levin_panels(trial.integral(), target);
    if (panels.empty() || trial.passes(levin_rule(trial.integral(), panels), false)) return panels;
  }
  return {};
}

}  // namespace

bool float_may_serve(const Accuracy& accuracy, double frequency, double water_speed) {
  const double phase = 4 * std::numbers::pi * frequency * accuracy.max_depth / water_speed;
  return accuracy.precision == Precision::kAuto && accuracy.tolerance >= 5e-7 * (200 + phase);
}

std::shared_ptr<const FrequencyGroup> plan_group(const Sommerfeld& integral,
                                                 const Accuracy& accuracy) {
  // The panels' contour could pass over the poles of a solid's backward waves.
  if (accuracy.quadrature != Quadrature::kGauss && accuracy.only.empty() && !accuracy.shear) {
    const bool single =
        float_may_serve(accuracy, integral.frequencies.back(), integral.water.speed);
    if (auto group = adaptive_group(integral, accuracy, single)) return group;
  }
  return plan_fixed_group(integral, accuracy);
}

std::shared_ptr<const FrequencyGroup> plan_fixed_group(const Sommerfeld& integral,
                                                       const Accuracy& accuracy) {
  const std::size_t limit = node_limit(integral);
  const Trial trial(integral, accuracy);
  const bool try_float =
      float_may_serve(accuracy, integral.frequencies.back(), integral.water.speed);
  const auto pack = [&](const Rule& rule, bool single) {
    return FrequencyGroup::pack(integral.water, integral.frequencies, rule, single,
                                accuracy.tolerance);
  };

  GaussChoice gauss;
  bool single = false;
  if (accuracy.quadrature != Quadrature::kLevin) {
    if (try_float) gauss = choose_gauss(trial, accuracy.tolerance, true, limit);
    single = gauss.nodes > 0;
    if (!single) gauss = choose_gauss(trial, accuracy.tolerance, false, limit);
  }
  const bool levin_may_serve = accuracy.quadrature == Quadrature::kLevin || !accuracy.shear;
  if (accuracy.quadrature != Quadrature::kGauss && levin_may_serve) {
    const auto panels = choose_levin(trial, accuracy, gauss.nodes > 0 ? gauss.nodes - 1 : limit);
    if (!panels.empty()) {
      return pack(levin_rule(integral, panels),
                  try_float && trial.passes(levin_rule(trial.integral(), panels), true));
    }
  }
  if (gauss.nodes == 0) refuse(integral);
  return pack(gauss_rule(integral, gauss.contour, gauss.nodes), single);
}

}  // namespace geoacoustic
