#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <stdexcept>
#include <utility>

#include "geoacoustic/modes.hpp"
#include "geoacoustic/runtime.hpp"
#include "modes/solver.hpp"

namespace geoacoustic {
namespace {

constexpr double kFloatTolerance = 0.05;      // m/s: float meets it at all but a few points
constexpr double kEigenvalueShare = 1.0 / 3;  // of the relative tolerance, for the staircases
constexpr double kRefinement = 1000;          // of their error, where two modes all but coincide

constexpr std::size_t kMediumSize = sizeof(Medium) / sizeof(double);

}  // namespace

DispersionPlan::DispersionPlan(const WaterColumn& water, std::span<const ModePoint> points,
                               double tolerance)
    : size_(points.size()) {
  if (points.empty() || !(tolerance > 0)) {
    throw std::invalid_argument("a plan needs a point and a tolerance");
  }
  for (const ModePoint& point : points) {
    if (!(point.frequency > 0) || point.mode < 1) {
      throw std::invalid_argument("frequencies must be positive, and modes count from 1");
    }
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

bool DispersionPlan::solve(Seabed seabed, std::vector<double>& roots,
                           std::span<double> slowness) const {
  thread_local std::vector<std::size_t> doubtful;
  thread_local RootFinder<double>::Scratch refined;
  // After the roots come their slownesses, their seabed and their plan. A move of the geometry
  // keeps all that.
  const std::size_t whole = 2 * size_ + seabed.size() * kMediumSize + 1;
  slowness = slowness.first(size_);
  const auto complete = [&] {
    return std::ranges::none_of(slowness, [](double value) { return std::isnan(value); });
  };
  if (roots.size() == whole && roots.back() == solver_->serial() &&
      std::memcmp(&roots[2 * size_], std::as_bytes(seabed).data(), seabed.size_bytes()) == 0) {
    std::ranges::copy(std::span(roots).subspan(size_, size_), slowness.begin());
    return complete();
  }
  doubtful.clear();
  solver_->apply([&](const auto& finder, auto& scratch) {
    finder.find(seabed, std::span(roots).first(roots.size() >= size_ ? size_ : 0), scratch);
    roots.assign(scratch.eigenvalue.data(), scratch.eigenvalue.data() + size_);
    std::copy_n(scratch.slowness.begin(), size_, slowness.begin());
    for (std::size_t i = 0; i < size_; ++i) {
      if (!(scratch.margin[i] >= 0)) doubtful.push_back(i);
    }
  });
  if (!doubtful.empty()) solver_->finer().refine(seabed, doubtful, roots, refined);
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
  return complete();
}

void DispersionPlan::differentiate(Seabed seabed, const std::vector<double>& roots,
                                   std::span<const double> slowness,
                                   const Derivatives& wanted) const {
  solver_->apply([&](const auto& finder, auto& scratch) {
    finder.differentiate(seabed, std::span(roots).first(size_), slowness, wanted, scratch);
  });
}

void DispersionPlan::predict(const SeabedBatch& batch, std::span<double> slowness,
                             int threads) const {
  if (slowness.size() != batch.size() * size_) {
    throw std::invalid_argument("the output has the wrong size");
  }
  parallel_for(batch.size(), threads, [&](std::size_t i) {
    thread_local std::vector<double> roots;
    roots.clear();
    solve(batch[i], roots, slowness.subspan(i * size_, size_));
  });
}

}  // namespace geoacoustic
