// The reflection kernels against each other, and their derivatives against central differences.
#include "check.hpp"
#include "numerics/aligned.hpp"

namespace geoacoustic::tests {
namespace {

// Each letter of `kinds` makes a medium a fluid or a solid.
std::vector<Medium> stack_of(const std::string& kinds) {
  Random random(3, kinds.size());
  std::vector<Medium> seabed;
  seabed.reserve(kinds.size());
  for (const char kind : kinds) {
    seabed.push_back({.thickness = random.uniform(0.3, 1),
                      .cp = random.uniform(1450, 2000),
                      .density = random.uniform(1300, 2200),
                      .alpha_p = random.uniform(0.1, 0.5),
                      .cs = kind == 's' ? random.uniform(150, 900) : 0,
                      .alpha_s = kind == 's' ? random.uniform(0.5, 2) : 0});
  }
  seabed.back().thickness = 0;
  return seabed;
}

void check_rows(const ReflectionPlan& plan, const ReflectionPlan& exact,
                const std::vector<Medium>& seabed, double tolerance, const std::string& name) {
  constexpr double kDifference = 1e-5;
  const std::vector<Variation> variations = every_variation(seabed);
  const std::size_t stride = padded<float>(plan.receivers());
  AlignedVector<float> rows(variations.size() * stride);
  plan.differentiate_band(
      seabed, 0, std::vector(plan.receivers(), 1.0),
      {.variations = variations, .size = kVariation, .rows = rows.data(), .stride = stride});
  for (std::size_t row = 0; row < variations.size(); ++row) {
    const auto magnitude = [&](double step) {
      std::vector<Medium> changed = seabed;
      Medium& medium = changed[variations[row].index];
      for (const auto member : kVaried) {
        medium.*member += (variations[row].medium.*member - medium.*member) * step / kVariation;
      }
      std::vector<double> values(plan.receivers());
      exact.predict_band(changed, 0, values);
      return values;
    };
    const std::vector<double> before = magnitude(-kDifference);
    const std::vector<double> after = magnitude(kDifference);
    double miss = 0;
    double size = 0;
    for (std::size_t i = 0; i < before.size(); ++i) {
      const double expected = (after[i] * after[i] - before[i] * before[i]) / (4 * kDifference);
      miss += std::pow(rows[row * stride + i] - expected, 2);
      size += expected * expected;
    }
    check(miss < tolerance * tolerance * size + 1e-10, name + ": row " + std::to_string(row) +
                                                           " is off by " +
                                                           std::to_string(std::sqrt(miss / size)));
  }
}

void check_reflection_derivatives() {
  const Bands tone{.centres = {700}, .widths = {0}};
  const auto accuracy = [](double tolerance, bool shear) {
    return Accuracy{.tolerance = tolerance, .max_depth = 4, .max_speed = 2000, .shear = shear};
  };
  const ReflectionPlan plane(kSea, tone, evenly(8, 88, 19), accuracy(1e-8, true));
  const ReflectionPlan near(kSea, tone, evenly(3, 15, 7), 9, accuracy(1e-3, true));
  const ReflectionPlan exact(kSea, tone, evenly(3, 15, 7), 9, accuracy(1e-5, true));
  for (const std::string kinds : {"f", "s", "ffff", "ssss", "ffss", "sfsf", "fssf"}) {
    check_rows(plane, plane, stack_of(kinds), 1e-3, "plane waves over " + kinds);
    check_rows(near, exact, stack_of(kinds), 1e-2, "spherical waves over " + kinds);
  }
  const ReflectionPlan far(kSea, tone, evenly(30, 500, 7), 120, accuracy(1e-3, false));
  check(far.cost(0).quadrature == Quadrature::kLevin, "long ranges take panels");
  check_rows(far, ReflectionPlan(kSea, tone, evenly(30, 500, 7), 120, accuracy(1e-9, false)),
             stack_of("ffff"), 0.05, "long ranges");
}

// A fluid of no thickness is skipped, but it calls for the kernel that takes any mix of layers.
void check_welded_solids() {
  const Bands band{.centres = {900}, .widths = {300}, .subfrequencies = 9};
  const ReflectionPlan plan(kSea, band, evenly(0, 90, 37), {.tolerance = 1e-8, .shear = true});
  for (const std::string kinds : {"ss", "fsss", "ffssssssssssss"}) {
    std::vector<Medium> seabed = stack_of(kinds);
    std::vector<double> welded(plan.receivers());
    std::vector<double> general(plan.receivers());
    plan.predict_band(seabed, 0, welded);
    seabed.insert(seabed.end() - 1, {.cp = 1600, .density = 1500});
    plan.predict_band(seabed, 0, general);
    for (std::size_t i = 0; i < welded.size(); ++i) {
      check(std::abs(welded[i] - general[i]) < 1e-9, "the elastic kernels agree over " + kinds);
    }
  }
}

}  // namespace

void test_reflection() {
  check_welded_solids();
  check_reflection_derivatives();
}

}  // namespace geoacoustic::tests
