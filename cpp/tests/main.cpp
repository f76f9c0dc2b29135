#include <cstdio>
#include <limits>

#include "check.hpp"
#include "geoacoustic/runtime.hpp"

namespace geoacoustic::tests {

std::shared_ptr<Likelihood> reflection(std::size_t receivers, int subfrequencies, double height,
                                       double tolerance, double level) {
  const Bands bands{.centres = {300, 900, height > 0 && receivers < 9 ? 2600.0 : 1200},
                    .widths = {40, 60, 0},
                    .subfrequencies = subfrequencies};
  const Accuracy accuracy{
      .tolerance = tolerance, .quadrature = Quadrature::kGauss, .max_depth = 4, .max_speed = 2000};
  const ReflectionPlan plan =
      height > 0 ? ReflectionPlan(kSea, bands, evenly(3, receivers < 9 ? 90 : 20, receivers),
                                  height, accuracy)
                 : ReflectionPlan(kSea, bands, evenly(15, 88, receivers), accuracy);
  std::vector<double> observed = evenly(level - 0.1, level + 0.1, 3 * receivers);
  observed[1] = std::numeric_limits<double>::quiet_NaN();
  return std::make_shared<ReflectionLikelihood>(
      plan, GaussianNoise(observed, evenly(0.02, 0.05, observed.size()), 3, subfrequencies == 7));
}

std::shared_ptr<Likelihood> dispersion(std::size_t points, double tolerance) {
  std::vector<ModePoint> listed;
  for (const int mode : {1, 2, 3}) {
    for (const double frequency : evenly(42.0 * mode, 260, points)) {
      listed.push_back({.frequency = frequency, .mode = mode});
    }
  }
  return std::make_shared<DispersionLikelihood>(
      DispersionPlan(shelf(), listed, tolerance), evenly(2.1, 2, 3 * points),
      AutoregressiveNoise({points, points, points}, {}, Interval{-0.5, 0.99}), Interval{2900, 3100},
      Interval{-0.5, 0.5});
}

std::shared_ptr<Likelihood> field(std::size_t receivers, bool towed, FieldSolver solver,
                                  double tolerance) {
  std::vector<Receiver> array;
  std::vector<Complex> data;
  for (const double share : evenly(0, 1, receivers)) {
    array.push_back(
        {.depth = towed ? 21 : 44 - 40 * share, .range = towed ? 150 + 300 * share : 300});
    data.push_back(std::polar(1 + share, 9 * share));
  }
  const Placement fixed{.source_depth = 30, .water_depth = 47};
  const PlacementBounds free{
      .low = {.range = -20, .source_depth = 9, .water_depth = 43, .tilt = -1, .array_shift = -1},
      .high = {.range = 20, .source_depth = 33, .water_depth = 49, .tilt = 2, .array_shift = 1}};
  const FieldPlan plan(shelf(), std::vector{55.0, 210.0}, array,
                       receivers > 100 ? PlacementBounds{.low = fixed, .high = fixed} : free,
                       {.tolerance = tolerance,
                        .solver = solver,
                        .max_depth = 4,
                        .min_speed = 70,
                        .max_speed = 2000});
  std::vector<Complex> twice = data;
  twice.insert(twice.end(), data.rbegin(), data.rend());
  data[1] = std::numeric_limits<double>::quiet_NaN();
  return std::make_shared<BartlettLikelihood>(plan, std::vector{data, twice},
                                              std::vector{1.0, 0.5});
}

}  // namespace geoacoustic::tests

int main() {
  using namespace geoacoustic::tests;
  int failures = 0;
  for (const auto test : {test_closed_forms, test_derivatives, test_reflection,
                          test_threads_and_fork, test_emulated_device, test_real_device}) {
    try {
      test();
    } catch (const std::exception& error) {
      std::printf("FAILED: %s\n", error.what());
      ++failures;
    }
  }
  std::printf("%d failed, on %s\n", failures, geoacoustic::instruction_set().c_str());
  return failures;
}
