// The analytic derivatives of the mode solvers, against central differences.
#include "check.hpp"
#include "geoacoustic/loss.hpp"
#include "geoacoustic/water_prior.hpp"
#include "numerics/aligned.hpp"

namespace geoacoustic::tests {
namespace {

constexpr double kSize = 1e-6;  // of a variation
constexpr double kStep = 1e-4;  // of a difference along it

// Mud slower than the water, a gradient, and a fast layer over a slower one.
std::vector<Medium> layered() {
  return {{.thickness = 3, .cp = 1475, .density = 1450, .alpha_p = 0.05},
          {.thickness = 9, .cp = 1560, .density = 1700, .alpha_p = 0.4, .cp_gradient = 8},
          {.thickness = 1, .cp = 1900, .density = 2000, .alpha_p = 0.2},
          {.thickness = 4, .cp = 1640, .density = 1800, .alpha_p = 0.3},
          {.cp = 1850, .density = 2100, .alpha_p = 0.5}};
}

constexpr std::pair<double Medium::*, double> kProperties[] = {{&Medium::cp, 300},
                                                               {&Medium::density, 900},
                                                               {&Medium::alpha_p, 1},
                                                               {&Medium::thickness, 10},
                                                               {&Medium::cp_gradient, 10}};

std::vector<Variation> variations_of(Seabed seabed, bool with_loss) {
  std::vector<Variation> variations;
  for (std::size_t i = 0; i < seabed.size(); ++i) {
    for (const auto& [member, width] : kProperties) {
      if (seabed[i].*member == 0 || (member == &Medium::alpha_p && !with_loss)) continue;
      variations.push_back({.index = i, .medium = seabed[i]});
      variations.back().medium.*member += width * kSize;
    }
  }
  return variations;
}

std::vector<Medium> moved(std::vector<Medium> seabed, const Variation& along, double step) {
  Medium& medium = seabed[along.index];
  for (const auto& [member, width] : kProperties) {
    medium.*member += (along.medium.*member - medium.*member) * step / kSize;
  }
  return seabed;
}

// `at(step)` gives the values a step along the row's direction.
template <class Value, class At>
void check_row(const Value* row, At at, double tolerance, const std::string& claim) {
  const auto before = at(-kStep);
  const auto after = at(kStep);
  double miss = 0;
  double size = 0;
  for (std::size_t i = 0; i < before.size(); ++i) {
    const auto expected = (after[i] - before[i]) / (2 * kStep);
    miss += std::norm(decltype(expected)(row[i]) - expected);
    size += std::norm(expected);
  }
  check(miss < tolerance * tolerance * size,
        claim + " is off by " + std::to_string(std::sqrt(miss / size)));
}

void check_mode_sum(const WaterColumn& water, double tolerance) {
  std::vector<Receiver> receivers;
  for (const double depth : evenly(5, 41, 19)) receivers.push_back({.depth = depth});
  const auto plan_to = [&](double error) {
    return FieldPlan(
        water, std::vector{70.0, 420.0}, receivers,
        {.low =
             {.range = 1500, .source_depth = 10, .water_depth = 45, .tilt = -4, .array_shift = -1},
         .high =
             {.range = 1600, .source_depth = 30, .water_depth = 49, .tilt = 4, .array_shift = 1}},
        {.tolerance = error, .solver = FieldSolver::kModes, .min_speed = 1450, .max_speed = 1900});
  };
  const FieldPlan plan = plan_to(tolerance);
  const FieldPlan exact = plan_to(1e-8);
  const std::vector<Medium> seabed = layered();
  const std::vector<double> unknowns{0.3, 0.6, 0.45, 0.8, 0.7};
  const std::vector<Variation> variations = variations_of(seabed, true);
  const std::size_t length = 2 * receivers.size();
  const std::size_t count = variations.size() + unknowns.size();
  std::vector<double> memory;
  // The state a step along a variation or an unknown.
  const auto state = [&](std::size_t row, double step) {
    std::pair there(seabed, unknowns);
    if (row < variations.size()) {
      there.first = moved(seabed, variations[row], step);
    } else {
      there.second[row - variations.size()] += step;
    }
    return there;
  };
  const auto field = [&](std::size_t row, double step) {
    const auto [media, shares] = state(row, step);
    std::vector<Complex> values(length);
    check(exact.pressure(media, exact.placement(shares), {.memory = memory}, values), "in water");
    return values;
  };
  const std::size_t block = padded<float>(receivers.size());
  AlignedVector<float> rows(count * 4 * block);
  std::vector<Complex> values(length);
  check(plan.differentiate(
            seabed, unknowns, values,
            {.variations = variations, .size = kSize, .rows = rows.data(), .stride = 4 * block}),
        "in water");
  for (std::size_t row = 0; row < count; ++row) {
    for (std::size_t i = 0; i < length; ++i) {
      const float* parts =
          &rows[(4 * row + i / receivers.size() * 2) * block + i % receivers.size()];
      values[i] = {parts[0], parts[block]};
    }
    check_row(
        values.data(), [&](double step) { return field(row, step); }, 0.02,
        "the field's derivative " + std::to_string(row));
  }

  // Data of two vectors near this field, with a missing receiver.
  Random random(3, 0);
  const std::vector<Complex> near = field(variations.size() + 1, 0.002);
  std::vector<std::vector<Complex>> data(2);
  for (std::size_t i = 0; i < 2 * length; ++i) {
    const Complex value = near[i % length];
    data[i % length / receivers.size()].push_back(
        value * Complex(1 + 0.05 * random.normal(), 0.05 * random.normal()));
  }
  data[1][4] = std::numeric_limits<double>::quiet_NaN();
  const BartlettLikelihood likelihood(plan, data, std::vector{1.0, 0.5});
  const BartlettLikelihood reference(exact, data, std::vector{1.0, 0.5});
  const Hypothesis here{.seabed = seabed, .unknowns = unknowns, .memory = memory};
  Curvature found;
  Curvature differenced;
  found.reset(count);
  differenced.reset(count);
  check(likelihood.analytic() && likelihood.linearise(here, variations, kSize, found) ==
                                     likelihood.evaluate(here, kImpossible),
        "linearising gives the log-likelihood");
  reference.Likelihood::linearise(here, variations, kSize, differenced);
  for (std::size_t row = 0; row < count; ++row) {
    const auto value = [&](double step) {
      const auto [media, shares] = state(row, step);
      return reference.evaluate({.seabed = media, .unknowns = shares, .memory = memory},
                                kImpossible);
    };
    const double slope = (value(kStep) - value(-kStep)) / (2 * kStep);
    const double scale = std::sqrt(found.matrix[row * count + row]);
    check(std::abs(found.gradient[row] - slope) < 0.05 * scale, "Bartlett's gradient");
    for (std::size_t column = 0; column <= row; ++column) {
      check(
          std::abs(found.matrix[row * count + column] - differenced.matrix[row * count + column]) <
              0.15 * scale * std::sqrt(found.matrix[column * count + column]),
          "the Gauss-Newton matrix in row " + std::to_string(row));
    }
  }
}

// The shelf's water with two functions, and if asked over a valley.
WaterColumn varied_water(bool sloping) {
  WaterColumn water = shelf();
  water.functions.resize(2);
  for (const auto& row : water.speeds) {
    water.functions[0].push_back(1.5);
    water.functions[1].push_back(1 - row[0] / 20);
  }
  if (sloping) water.bathymetry = {{0, 46}, {1500, 48}, {5000, 44}};
  return water;
}

// A likelihood's gradient against differences of `reference`, in units of each row's deviation.
void check_gradient(const Likelihood& likelihood, const Likelihood& reference, bool with_loss,
                    const std::vector<double>& unknowns, double tolerance,
                    const std::string& name) {
  const std::vector<Medium> seabed = layered();
  const std::vector<Variation> variations = variations_of(seabed, with_loss);
  const std::size_t count = variations.size() + unknowns.size();
  std::vector<double> memory;
  const Hypothesis here{.seabed = seabed, .unknowns = unknowns, .memory = memory};
  Curvature found;
  found.reset(count);
  check(likelihood.analytic() && likelihood.linearise(here, variations, kSize, found) ==
                                     likelihood.evaluate(here, kImpossible),
        name + ": linearising gives the log-likelihood");
  for (std::size_t row = 0; row < count; ++row) {
    const auto value = [&](double step) {
      std::vector<double> shares = unknowns;
      if (row >= variations.size()) shares[row - variations.size()] += step;
      const auto media = row < variations.size() ? moved(seabed, variations[row], step) : seabed;
      return reference.evaluate({.seabed = media, .unknowns = shares, .memory = memory},
                                kImpossible);
    };
    const double slope = (value(kStep) - value(-kStep)) / (2 * kStep);
    const double miss =
        std::abs(found.gradient[row] - slope) / std::sqrt(found.matrix[row * count + row]);
    check(miss < tolerance,
          name + ": gradient " + std::to_string(row) + " is off by " + std::to_string(miss));
  }
}

void check_path(bool sloping, double tolerance) {
  std::vector<Receiver> receivers;
  for (const double range : evenly(0, 2500, 6)) {
    for (const double depth : evenly(5, 41, 4))
      receivers.push_back({.depth = depth, .range = range});
  }
  const auto plan_to = [&](double error) {
    return FieldPlan(
        varied_water(sloping), std::vector{70.0, 420.0}, receivers,
        {.low = {.range = 1500, .source_depth = 10, .water_depth = 45, .bow = -1},
         .high = {.range = 1600, .source_depth = 30, .water_depth = 49, .bow = 1, .bearing = 30}},
        {.tolerance = error, .solver = FieldSolver::kModes, .min_speed = 1450, .max_speed = 1900});
  };
  const FieldPlan plan = plan_to(tolerance);
  const FieldPlan exact = plan_to(1e-8);
  const std::vector<Medium> seabed = layered();
  std::vector<double> unknowns{0.3, 0.6, 0.45, 0.8, 0.7, 0.4, 0.6};
  unknowns.resize(plan.unknowns());
  const std::vector<Variation> variations = variations_of(seabed, true);
  const std::size_t size = receivers.size();
  const std::size_t block = padded<float>(size);
  AlignedVector<float> rows((variations.size() + unknowns.size()) * 4 * block);
  std::vector<Complex> values(2 * size);
  check(plan.differentiate(
            seabed, unknowns, values,
            {.variations = variations, .size = kSize, .rows = rows.data(), .stride = 4 * block}),
        "in water");

  // Loss in windows of three receivers, which misses this field by about a decibel and a level.
  Random random(5, 0);
  std::vector<std::int64_t> windows;
  std::vector<double> losses(values.size() / 3);
  for (std::size_t i = 0; i < values.size(); ++i) {
    losses[windows.emplace_back(i / 3)] += std::norm(values[i]) / 3;
  }
  for (double& loss : losses) loss = 3 + random.normal() - 10 * std::log10(loss);
  const ErrorModel noise({.lengths = {size / 3, size / 3}, .sigma = {1, 1}, .offset = {-10, 10}});
  const auto likelihood = [&](const FieldPlan& of) {
    return with_water_prior(std::make_shared<LossLikelihood>(
                                of, windows, std::vector(windows.size(), 1.0), losses, noise),
                            unknowns.size() - 2, 2);
  };
  check_gradient(*likelihood(plan), *likelihood(exact), true, unknowns, sloping ? 0.75 : 0.1,
                 "loss");

  for (std::size_t row = 0; row < variations.size() + unknowns.size(); ++row) {
    for (std::size_t i = 0; i < values.size(); ++i) {
      const float* parts = &rows[(4 * row + i / size * 2) * block + i % size];
      values[i] = {parts[0], parts[block]};
    }
    const auto at = [&](double step) {
      std::vector<double> shares = unknowns;
      if (row >= variations.size()) shares[row - variations.size()] += step;
      std::vector<Complex> field(values.size());
      check(exact.pressure(row < variations.size() ? moved(seabed, variations[row], step) : seabed,
                           shares, field),
            "in water");
      return field;
    };
    check_row(values.data(), at, sloping ? 0.2 : 0.02,
              "the path's derivative " + std::to_string(row));
  }
}

void check_passage(bool sloping) {
  std::vector<ModePoint> points;
  for (int mode = 1; mode <= 3; ++mode) {
    for (const double frequency : evenly(90, 200, 7))
      points.push_back({.frequency = frequency, .mode = mode});
  }
  const DispersionPlan exact(varied_water(sloping), points, 1e-4, 4100);
  std::vector<double> roots;
  std::vector<double> times(points.size());
  const std::vector<double> unknowns{0.4, 0.6, 0.5};
  check(
      exact.solve(layered(), roots, times, {.water = std::span(unknowns).first(2), .range = 4000}),
      "the modes exist");
  Random random(4, 0);
  for (double& time : times) time = 4000 * time + 0.002 * random.normal();
  const auto likelihood = [&](const DispersionPlan& plan) {
    return DispersionLikelihood(plan, times, ErrorModel({times.size()}, {0.002}, {}), {3900, 4100},
                                Interval{}, false);
  };
  check_gradient(likelihood(DispersionPlan(varied_water(sloping), points, 0.01, 4100)),
                 likelihood(exact), false, unknowns, 0.05, "dispersion");
}

void check_dispersion(double tolerance) {
  std::vector<ModePoint> points;
  for (int mode = 1; mode <= 3; ++mode) {
    for (const double frequency : evenly(90, 200, 7)) {
      points.push_back({.frequency = frequency, .mode = mode});
    }
  }
  const DispersionPlan plan(shelf(), points, tolerance);
  const DispersionPlan exact(shelf(), points, 1e-5);
  const std::vector<Medium> seabed = layered();
  const std::vector<Variation> variations = variations_of(seabed, false);
  std::vector<double> roots;
  std::vector<double> slowness(points.size());
  check(plan.solve(seabed, roots, slowness), "the modes exist");
  std::vector<double> borrowed = roots;
  std::vector<double> other(points.size());
  exact.solve(seabed, borrowed, other);
  check(other != slowness, "another plan's roots are only a start");
  const std::size_t stride = padded<float>(points.size());
  AlignedVector<float> rows(variations.size() * stride);
  plan.differentiate(
      seabed, roots, slowness,
      {.variations = variations, .size = kSize, .rows = rows.data(), .stride = stride});
  for (std::size_t row = 0; row < variations.size(); ++row) {
    const auto at = [&](double step) {
      exact.solve(moved(seabed, variations[row], step), roots, slowness);
      return slowness;
    };
    check_row(&rows[row * stride], at, 0.02, "the slowness's derivative " + std::to_string(row));
  }
}

}  // namespace

void test_derivatives() {
  WaterColumn even = shelf();
  even.speeds = {{0, 1500}};
  for (const double tolerance : {3e-3, 1e-5}) {  // in float and in double
    check_mode_sum(shelf(), tolerance);
    check_mode_sum(even, tolerance);
  }
  for (const bool sloping : {false, true}) {
    for (const double tolerance : {3e-3, 1e-5}) check_path(sloping, tolerance);
    check_passage(sloping);
  }
  check_dispersion(0.3);
  check_dispersion(0.01);
}

}  // namespace geoacoustic::tests
