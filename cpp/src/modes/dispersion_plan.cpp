#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <stdexcept>
#include <utility>

#include "geoacoustic/modes.hpp"
#include "geoacoustic/runtime.hpp"
#include "modes/slope.hpp"
#include "modes/solver.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr double kFloatTolerance = 0.05;      // m/s: float meets it at all but a few points
constexpr double kEigenvalueShare = 1.0 / 3;  // of the relative tolerance, for the staircases
constexpr double kRefinement = 1000;          // of their error, where two modes all but coincide

constexpr std::size_t kMediumSize = sizeof(Medium) / sizeof(double);

// Between a slope's nodes, in the logarithm of the depth, at a tolerance of 1 m/s. The group speed
// bends most sharply about its minimum.
constexpr double kSlopeStep = 0.05;

// Over a slope, the memory holds each node's length, and then its own.
std::span<const double> next_node(std::span<const double>& memory) {
  if (memory.empty() || !(memory[0] >= 0 && memory[0] < static_cast<double>(memory.size()))) {
    return memory = {};
  }
  const auto own = memory.subspan(1, static_cast<std::size_t>(memory[0]));
  memory = memory.subspan(1 + own.size());
  return own;
}

}  // namespace

// An adiabatic mode's time is the integral of its group slowness along the path.
struct DispersionPlan::Sloping {
  // By node. The range must not pass the longest.
  [[nodiscard]] const std::vector<double>& weights(double range) const {
    thread_local std::vector<double> found;
    require(positive(range) && range <= farthest * (1 + 1e-3),
            "over a slope, group speeds need a range, within that of the plan");
    found.resize(nodes.size());
    static_cast<void>(path.integrate(range, found));
    for (double& weight : found) weight /= range;
    return found;
  }

  Slope path;
  double farthest;
  std::vector<DispersionPlan> nodes;
};

DispersionPlan::DispersionPlan(const WaterColumn& water, std::span<const ModePoint> points,
                               double tolerance, double farthest)
    : size_(points.size()), functions_(water.functions.size()) {
  if (points.empty() || !(tolerance > 0)) {
    throw std::invalid_argument("a plan needs a point and a tolerance");
  }
  for (const ModePoint& point : points) {
    if (!(point.frequency > 0) || point.mode < 1) {
      throw std::invalid_argument("frequencies must be positive, and modes count from 1");
    }
  }
  if (!water.bathymetry.empty()) {
    require(positive(farthest), "over a slope, group speeds need the range");
    Sloping slope{
        .path = {water.bathymetry, farthest, kSlopeStep * std::sqrt(std::sqrt(tolerance))},
        .farthest = farthest,
        .nodes = {}};
    WaterColumn level = water;
    level.bathymetry.clear();
    for (const double depth : slope.path.nodes()) {
      level.depth = depth;
      slope.nodes.emplace_back(level, points, tolerance);
    }
    solver_ = slope.nodes.front().solver_;
    if (slope.nodes.size() > 1) slope_ = std::make_shared<Sloping>(std::move(slope));
    return;
  }
  const double relative = tolerance / slowest_speed(water);
  const double error = kEigenvalueShare * relative;
  const auto solver = [&](auto finder) {
    return std::make_shared<Solver>(
        std::move(finder), RootFinder<double>(water, points, relative, error / kRefinement));
  };
  solver_ = tolerance >= kFloatTolerance
                ? solver(RootFinder<float>(water, points, relative, error))
                : solver(RootFinder<double>(water, points, relative, error));
}

bool DispersionPlan::solve_slope(Seabed seabed, std::vector<double>& roots,
                                 std::span<double> slowness, const Passage& passage) const {
  thread_local std::vector<double> last;
  thread_local std::vector<double> own;
  thread_local std::vector<double> there;
  last.swap(roots);
  roots.clear();
  own.clear();
  there.resize(size_);
  std::ranges::fill(slowness, 0);
  std::span<const double> unread = last;
  bool complete = true;
  for (std::size_t node = 0; const double weight : slope_->weights(passage.range)) {
    // With no roots of its own, a node starts from its neighbour's.
    if (const auto held = next_node(unread); !held.empty()) own.assign(held.begin(), held.end());
    roots.push_back(0);
    const DispersionPlan& plan = slope_->nodes[node++];
    if (weight == 0) continue;
    complete &= plan.solve(seabed, own, there, passage);
    roots.back() = static_cast<double>(own.size());
    roots.insert(roots.end(), own.begin(), own.end());
    for (std::size_t i = 0; i < size_; ++i) slowness[i] += weight * there[i];
  }
  return complete;
}

bool DispersionPlan::solve(Seabed seabed, std::vector<double>& roots, std::span<double> slowness,
                           const Passage& passage) const {
  require(passage.water.empty() || passage.water.size() == functions_,
          "each of the water's functions needs a share");
  if (slope_) return solve_slope(seabed, roots, slowness.first(size_), passage);
  thread_local std::vector<std::size_t> doubtful;
  thread_local RootFinder<double>::Scratch refined;
  // After the roots come their slownesses, their seabed, their water and their plan. A move of the
  // geometry keeps all that.
  const std::size_t water_at = 2 * size_ + seabed.size() * kMediumSize;
  const std::size_t whole = water_at + passage.water.size() + 1;
  slowness = slowness.first(size_);
  const auto complete = [&] {
    return std::ranges::none_of(slowness, [](double value) { return std::isnan(value); });
  };
  if (roots.size() == whole && roots.back() == solver_->serial() &&
      std::memcmp(&roots[2 * size_], std::as_bytes(seabed).data(), seabed.size_bytes()) == 0 &&
      std::equal(passage.water.begin(), passage.water.end(), &roots[water_at])) {
    std::ranges::copy(std::span(roots).subspan(size_, size_), slowness.begin());
    return complete();
  }
  doubtful.clear();
  solver_->apply([&](const auto& finder, auto& scratch) {
    finder.set_water(passage.water, scratch);
    finder.find(seabed, std::span(roots).first(roots.size() >= size_ ? size_ : 0), scratch);
    roots.assign(scratch.eigenvalue.data(), scratch.eigenvalue.data() + size_);
    std::copy_n(scratch.slowness.begin(), size_, slowness.begin());
    for (std::size_t i = 0; i < size_; ++i) {
      if (!(scratch.margin[i] >= 0)) doubtful.push_back(i);
    }
  });
  if (!doubtful.empty()) {
    solver_->finer().set_water(passage.water, refined);
    solver_->finer().refine(seabed, doubtful, roots, refined);
  }
  for (std::size_t i = 0; i < doubtful.size(); ++i) {
    roots[doubtful[i]] = refined.eigenvalue[i];
    slowness[doubtful[i]] = refined.slowness[i];
  }
  const double scale = 1 / solver_->finer().water().reference_speed;
  for (double& value : slowness) {
    value = value > -1 ? value * scale : std::numeric_limits<double>::quiet_NaN();
  }
  roots.resize(whole);
  roots.back() = solver_->serial();
  std::ranges::copy(slowness, &roots[size_]);
  std::memcpy(&roots[2 * size_], seabed.data(), seabed.size_bytes());
  std::ranges::copy(passage.water, &roots[water_at]);
  return complete();
}

void DispersionPlan::differentiate(Seabed seabed, const std::vector<double>& roots,
                                   std::span<const double> slowness, const Derivatives& wanted,
                                   const Passage& passage) const {
  const auto at_depth = [&](const Solver& solver, std::span<const double> own,
                            std::span<const double> found, const Derivatives& rows) {
    solver.apply([&](const auto& finder, auto& scratch) {
      finder.set_water(passage.water, scratch);
      finder.differentiate(seabed, own.first(size_), found, rows, scratch);
    });
  };
  if (!slope_) return at_depth(*solver_, roots, slowness, wanted);
  thread_local AlignedVector<float> rows;
  rows.assign((wanted.variations.size() + passage.water.size()) * wanted.stride, 0);
  std::fill_n(wanted.rows, rows.size(), 0);
  Derivatives there = wanted;
  there.rows = rows.data();
  std::span<const double> unread = roots;
  for (std::size_t node = 0; const double weight : slope_->weights(passage.range)) {
    const Solver& solver = slope_->nodes[node++].solver();
    const auto own = next_node(unread);
    if (own.empty()) continue;
    at_depth(solver, own, own.subspan(size_, size_), there);
    for (std::size_t i = 0; i < rows.size(); ++i)
      wanted.rows[i] += static_cast<float>(weight) * rows[i];
  }
}

void DispersionPlan::last_slowness(const std::vector<double>& roots, double range,
                                   std::span<double> slowness) const {
  require(sloping() && slowness.size() == size_, "this needs a slope, and room for each point");
  const Slope::Stencil end = slope_->path.at(range);
  std::ranges::fill(slowness, 0);
  std::span<const double> unread = roots;
  for (int node = 0; node < end.first + end.count; ++node) {
    const auto own = next_node(unread);
    for (std::size_t i = 0; node >= end.first && !own.empty() && i < size_; ++i) {
      slowness[i] += end.weights[node - end.first] * own[size_ + i];
    }
  }
}

void DispersionPlan::predict(const SeabedBatch& batch, std::span<double> slowness, int threads,
                             std::span<const double> passages) const {
  const std::size_t width = functions_ + 1;
  require(slowness.size() == batch.size() * size_, "the output has the wrong size");
  require(passages.empty() || passages.size() == batch.size() * width,
          "each seabed needs the water's shares and a range");
  parallel_for(batch.size(), threads, [&](std::size_t i) {
    thread_local std::vector<double> roots;
    roots.clear();
    Passage passage{.water = {}, .range = slope_ ? slope_->farthest : 0};
    if (!passages.empty()) {
      passage = {.water = passages.subspan(i * width, functions_),
                 .range = passages[i * width + functions_]};
    }
    solve(batch[i], roots, slowness.subspan(i * size_, size_), passage);
  });
}

}  // namespace geoacoustic
