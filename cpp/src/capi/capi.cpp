// The C interface: conversion, checks, and one wrapper from exceptions to codes.
#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdio>
#include <cstring>
#include <new>
#include <optional>
#include <utility>
#include <variant>

#include "geoacoustic/bartlett.hpp"
#include "geoacoustic/device.hpp"
#include "geoacoustic/dispersion.hpp"
#include "geoacoustic/geoacoustic.h"
#include "geoacoustic/sediment.hpp"
#include "numerics/require.hpp"

namespace ga = geoacoustic;

struct geoacoustic_water {
  ga::WaterColumn column;
  ga::Water bottom;
};

struct geoacoustic_plan {
  std::variant<ga::ReflectionPlan, ga::DispersionPlan, ga::FieldPlan> plan;
  std::optional<geoacoustic_envelope> envelope;
  std::size_t size, unknowns;
};

struct geoacoustic_likelihood {
  std::shared_ptr<const ga::Likelihood> likelihood;
  std::optional<geoacoustic_envelope> envelope;
};

namespace {

static_assert(sizeof(geoacoustic_medium) == offsetof(ga::Medium, density_gradient));

thread_local char last_error[512];

template <class Work>
int guarded(Work work) noexcept {
  const auto failed = [](int status, const char* message) {
    std::snprintf(last_error, sizeof(last_error), "%s", message);
    return status;
  };
  try {
    work();
    return GEOACOUSTIC_OK;
  } catch (const std::invalid_argument& error) {
    return failed(GEOACOUSTIC_BAD_INPUT, error.what());
  } catch (const std::bad_alloc&) {
    return failed(GEOACOUSTIC_OUT_OF_MEMORY, "out of memory");
  } catch (const ga::DeviceError& error) {
    return failed(GEOACOUSTIC_DEVICE_ERROR, error.what());
  } catch (const std::exception& error) {
    return failed(GEOACOUSTIC_INTERNAL_ERROR, error.what());
  } catch (...) {
    return failed(GEOACOUSTIC_INTERNAL_ERROR, "an unknown error");
  }
}

template <class T>
T& given(T* pointer) {
  ga::require(pointer != nullptr, "a pointer is null");
  return *pointer;
}

template <class T>
std::span<T> array(T* first, auto count) {
  ga::require(std::cmp_greater_equal(count, 0) && std::cmp_less(count, 1'000'000'000'000),
              "a count is negative, or absurdly large");
  return {count == 0 ? first : &given(first), static_cast<std::size_t>(count)};
}

std::span<ga::Complex> complexes(double* first, auto count) {
  return array(reinterpret_cast<ga::Complex*>(first), count);
}

std::vector<double> copied(const double* first, auto count) {
  const auto values = array(first, count);
  return {values.begin(), values.end()};
}

// The smallest envelope that holds a seabed, which must be physical.
geoacoustic_envelope envelope_of(ga::Seabed seabed) {
  ga::require(!seabed.empty(), "a seabed needs a half-space, so offsets must rise");
  geoacoustic_envelope found{.max_depth = 0, .min_speed = 1e9, .max_speed = 0, .shear = 0};
  for (const ga::Medium& medium : seabed) {
    const double thickness = &medium == &seabed.back() ? 0 : medium.thickness;
    const double foot = medium.cp + medium.cp_gradient * thickness;
    const double slower = std::min(medium.cp, foot);
    ga::require(
        thickness >= 0 && slower >= 20 && medium.density >= 100 && medium.alpha_p >= 0 &&
            medium.alpha_s >= 0 && medium.cs >= 0 && medium.cs < 0.866 * slower &&
            std::isfinite(thickness + foot + medium.density + medium.alpha_p + medium.alpha_s),
        "a medium is not physical. Check the units (m, m/s, kg/m^3), and that cs < 0.866 cp");
    found.max_depth += thickness;
    found.min_speed = std::min(found.min_speed, medium.elastic() ? medium.cs : slower);
    found.max_speed = std::max({found.max_speed, medium.cp, foot});
    found.shear += medium.elastic() ? 1 : 0;
  }
  return found;
}

// The copy lasts until this thread's next call.
ga::Seabed seabed_of(const geoacoustic_medium* media, std::int64_t count) {
  thread_local std::vector<ga::Medium> copies;
  const auto originals = array(media, count);
  copies.assign(originals.size(), {});
  for (std::size_t i = 0; i < copies.size(); ++i) {
    std::memcpy(static_cast<void*>(&copies[i]), &originals[i], sizeof(geoacoustic_medium));
  }
  return copies;
}

ga::SeabedBatch batch_of(std::int64_t seabeds, const std::int64_t* offsets,
                         const geoacoustic_medium* media,
                         const std::optional<geoacoustic_envelope>& served) {
  const auto edges = array(offsets, array(offsets, seabeds).size() + 1);
  ga::require(edges[0] >= 0 && std::ranges::is_sorted(edges),
              "offsets must rise from zero or more");
  const ga::SeabedBatch batch{.media = seabed_of(media, edges.back()), .offsets = edges};
  for (std::size_t i = 0; i < batch.size(); ++i) {
    const geoacoustic_envelope own = envelope_of(batch[i]);
    ga::require(
        !served || (own.max_depth <= served->max_depth && own.min_speed >= served->min_speed &&
                    own.max_speed <= served->max_speed && (own.shear == 0 || served->shear != 0)),
        "a seabed lies outside the plan's envelope. Make the plan with a wider one");
  }
  return batch;
}

std::span<const double> shares_of(const double* unknowns, std::size_t count) {
  const auto shares = array(unknowns, count);
  ga::require(std::ranges::all_of(shares, [](double share) { return share >= 0 && share <= 1; }),
              "each unknown must lie in [0, 1]");
  return shares;
}

ga::ReflectionPlan reflection_plan(const geoacoustic_water& water, const ga::Bands& bands,
                                   std::span<const double> receivers, double height,
                                   double tolerance, const geoacoustic_envelope& envelope,
                                   ga::Seabed only) {
  ga::require(
      envelope.max_depth >= 0 && envelope.max_depth <= 2e4 && ga::positive(envelope.max_speed),
      "the envelope needs a depth of at most 20 km, and a speed");
  const ga::Accuracy accuracy{
      .tolerance = tolerance,
      .precision = only.empty() ? ga::Precision::kAuto : ga::Precision::kDouble,
      .max_depth = envelope.max_depth,
      .max_speed = envelope.max_speed,
      .shear = envelope.shear != 0,
      .only = only};
  if (height == 0) return {water.bottom, bands, receivers, accuracy};
  return {water.bottom, bands, receivers, height, accuracy};
}

template <class Plan>
const Plan& plan_as(const geoacoustic_plan* plan) {
  const Plan* own = std::get_if<Plan>(&given(plan).plan);
  ga::require(own != nullptr, "the plan is for another kind of data");
  return *own;
}

// Gives the caller what make() returns, or null.
template <class Handle, class Make>
int created(Handle** handle, Make make) {
  return guarded([&] {
    given(handle) = nullptr;
    *handle = new Handle(make());
  });
}

}  // namespace

extern "C" {

const char* geoacoustic_last_error() { return last_error; }

int geoacoustic_grain_shearing(double thickness, double porosity, double gamma_p,
                               double material_index, double viscous_time,
                               geoacoustic_medium* medium) {
  return guarded([&] {
    ga::require(porosity > 0 && porosity < 1 && ga::positive(gamma_p) && material_index > 0 &&
                    material_index < 1 && viscous_time >= 0,
                "porosity and material_index must lie in (0, 1), and gamma_p (Pa) be positive");
    ga::Medium made = ga::grain_shearing(porosity, gamma_p, material_index, viscous_time, {});
    made.thickness = thickness;
    std::memcpy(&given(medium), &made, sizeof(geoacoustic_medium));
  });
}

int geoacoustic_water_create(int64_t points, const double* depths, const double* speeds,
                             double depth, double density, geoacoustic_water** water) {
  return created(water, [&] {
    geoacoustic_water made{.column = {.speeds = {}, .depth = depth, .density = density},
                           .bottom = {.speed = 0, .density = density}};
    ga::require(points > 0 && ga::positive(depth) && density >= 100 && density <= 1e4,
                "the water needs a speed, a depth, and a density in kg/m^3");
    auto& rows = made.column.speeds;
    for (const double speed : array(speeds, points)) {
      const double at = array(depths, points)[rows.size()];
      ga::require(speed >= 1000 && speed <= 2000 && (rows.empty() ? at >= 0 : at > rows.back()[0]),
                  "the water's speeds must be in m/s, at depths that increase");
      const double share = rows.empty() ? 1 : (depth - rows.back()[0]) / (at - rows.back()[0]);
      made.bottom.speed = std::lerp(made.bottom.speed, speed, std::clamp(share, 0.0, 1.0));
      rows.push_back({at, speed});
    }
    return made;
  });
}

void geoacoustic_water_destroy(geoacoustic_water* water) { delete water; }

int geoacoustic_reflection(const geoacoustic_water* water, int64_t count,
                           const geoacoustic_medium* seabed, double frequency, int64_t size,
                           const double* receivers, double height, double tolerance,
                           double* coefficients) {
  return guarded([&] {
    const ga::Seabed media = seabed_of(seabed, count);
    reflection_plan(given(water), {.centres = {frequency}, .widths = {0}}, array(receivers, size),
                    height, tolerance, envelope_of(media), media)
        .coefficient(media, 0, complexes(coefficients, size));
  });
}

int geoacoustic_normal_modes(const geoacoustic_water* water, int64_t count,
                             const geoacoustic_medium* seabed, int64_t size,
                             const double* frequencies, int64_t modes, int64_t points,
                             const double* depths, double* wavenumbers, double* group_speeds,
                             double* shapes) {
  return guarded([&] {
    envelope_of(seabed_of(seabed, count));
    ga::require(modes > 0 && modes <= 10'000, "ask for 1 to 10,000 modes");
    const ga::Modes found = ga::normal_modes(given(water).column, seabed_of(seabed, count),
                                             {.frequencies = copied(frequencies, size),
                                              .max_modes = static_cast<std::size_t>(modes),
                                              .depths = copied(depths, points)});
    std::ranges::copy(found.wavenumbers, complexes(wavenumbers, found.wavenumbers.size()).begin());
    std::ranges::copy(found.group_speeds, array(group_speeds, found.group_speeds.size()).begin());
    std::ranges::copy(found.shapes, complexes(shapes, found.shapes.size()).begin());
  });
}

int geoacoustic_reflection_plan(const geoacoustic_water* water, int64_t bands,
                                const double* centres, const double* widths, int subfrequencies,
                                int64_t size, const double* receivers, double height,
                                double tolerance, const geoacoustic_envelope* envelope,
                                geoacoustic_plan** plan) {
  return created(plan, [&] {
    ga::require(subfrequencies <= 200, "a band has at most 200 frequencies");
    const ga::Bands listed{.centres = copied(centres, bands),
                           .widths = copied(widths, bands),
                           .subfrequencies = subfrequencies};
    return geoacoustic_plan{.plan = reflection_plan(given(water), listed, array(receivers, size),
                                                    height, tolerance, given(envelope), {}),
                            .envelope = *envelope,
                            .size = static_cast<std::size_t>(bands * size),
                            .unknowns = 0};
  });
}

int geoacoustic_dispersion_plan(const geoacoustic_water* water, int64_t size,
                                const double* frequencies, const int* modes, double tolerance,
                                geoacoustic_plan** plan) {
  return created(plan, [&] {
    std::vector<ga::ModePoint> points;
    for (const double frequency : array(frequencies, size)) {
      points.push_back({.frequency = frequency, .mode = array(modes, size)[points.size()]});
    }
    return geoacoustic_plan{.plan = ga::DispersionPlan(given(water).column, points, tolerance),
                            .envelope = std::nullopt,
                            .size = points.size(),
                            .unknowns = 0};
  });
}

int geoacoustic_field_plan(const geoacoustic_water* water, int64_t tones, const double* frequencies,
                           int64_t size, const double* depths, const double* ranges,
                           const geoacoustic_placement* low, const geoacoustic_placement* high,
                           int solver, double tolerance, const geoacoustic_envelope* envelope,
                           geoacoustic_plan** plan) {
  return created(plan, [&] {
    ga::require(solver == GEOACOUSTIC_FAST_FIELD || solver == GEOACOUSTIC_MODES, "no such solver");
    std::vector<ga::Receiver> receivers;
    for (const double depth : array(depths, size)) {
      receivers.push_back({.depth = depth, .range = array(ranges, size)[receivers.size()]});
    }
    const auto placement = [](const geoacoustic_placement& at) {
      return ga::Placement{.range = at.range,
                           .source_depth = at.source_depth,
                           .water_depth = at.water_depth,
                           .tilt = at.tilt,
                           .array_shift = at.array_shift};
    };
    const ga::FieldPlan field(given(water).column, array(frequencies, tones), receivers,
                              {.low = placement(given(low)), .high = placement(given(high))},
                              {.tolerance = tolerance,
                               .solver = solver == GEOACOUSTIC_MODES ? ga::FieldSolver::kModes
                                                                     : ga::FieldSolver::kFastField,
                               .max_depth = given(envelope).max_depth,
                               .min_speed = envelope->min_speed * (envelope->shear != 0 ? 0.7 : 1),
                               .max_speed = envelope->max_speed});
    return geoacoustic_plan{.plan = field,
                            .envelope = *envelope,
                            .size = 2 * field.frequencies() * field.receivers(),
                            .unknowns = field.unknowns()};
  });
}

void geoacoustic_plan_destroy(geoacoustic_plan* plan) { delete plan; }

int64_t geoacoustic_plan_size(const geoacoustic_plan* plan) {
  return plan == nullptr ? 0 : static_cast<int64_t>(plan->size);
}

int geoacoustic_predict(const geoacoustic_plan* plan, int64_t seabeds, const int64_t* offsets,
                        const geoacoustic_medium* media, const double* unknowns, int threads,
                        double* values) {
  return guarded([&] {
    const ga::SeabedBatch batch = batch_of(seabeds, offsets, media, given(plan).envelope);
    const auto out = array(values, batch.size() * plan->size);
    if (const auto* reflection = std::get_if<ga::ReflectionPlan>(&plan->plan)) {
      reflection->predict(batch, out, threads);
    } else if (const auto* dispersion = std::get_if<ga::DispersionPlan>(&plan->plan)) {
      dispersion->predict(batch, out, threads);
      for (double& slowness : out) slowness = 1 / slowness;
    } else {
      plan_as<ga::FieldPlan>(plan).predict(batch,
                                           shares_of(unknowns, batch.size() * plan->unknowns),
                                           complexes(values, out.size() / 2), threads);
    }
  });
}

int geoacoustic_reflection_likelihood(const geoacoustic_plan* plan, const double* observed,
                                      const double* sigma, int scaled,
                                      geoacoustic_likelihood** likelihood) {
  return created(likelihood, [&] {
    const auto& own = plan_as<ga::ReflectionPlan>(plan);
    ga::GaussianNoise noise(array(observed, plan->size), array(sigma, plan->size), own.bands(),
                            scaled != 0);
    return geoacoustic_likelihood{
        .likelihood = std::make_shared<ga::ReflectionLikelihood>(own, std::move(noise)),
        .envelope = plan->envelope};
  });
}

int geoacoustic_dispersion_likelihood(const geoacoustic_plan* plan, const double* times,
                                      int64_t series, const int64_t* lengths, const double* sigma,
                                      const double* autoregressive, const double* range,
                                      const double* shift, geoacoustic_likelihood** likelihood) {
  return created(likelihood, [&] {
    const auto& own = plan_as<ga::DispersionPlan>(plan);
    const auto pair = [](const double* ends) { return ga::Interval{given(ends), ends[1]}; };
    const auto runs = array(lengths, series);
    ga::require(std::ranges::all_of(runs, [](auto length) { return length > 0; }),
                "each series needs data");
    ga::AutoregressiveNoise noise(
        {runs.begin(), runs.end()}, copied(sigma, sigma == nullptr ? 0 : series),
        autoregressive == nullptr ? std::nullopt : std::optional(pair(autoregressive)));
    return geoacoustic_likelihood{
        .likelihood = std::make_shared<ga::DispersionLikelihood>(
            own, copied(times, own.size()), std::move(noise), pair(range), pair(shift), false),
        .envelope = std::nullopt};
  });
}

int geoacoustic_bartlett_likelihood(const geoacoustic_plan* plan, int64_t vectors,
                                    const double* pressure, const double* weights,
                                    geoacoustic_likelihood** likelihood) {
  return created(likelihood, [&] {
    const auto& own = plan_as<ga::FieldPlan>(plan);
    const std::size_t each = array(pressure, vectors).size() * own.receivers();
    const auto* first = reinterpret_cast<const ga::Complex*>(pressure);
    std::vector<std::vector<ga::Complex>> listed(own.frequencies());
    for (auto& data : listed) {
      data.assign(first, first + each);
      first += each;
    }
    return geoacoustic_likelihood{.likelihood = std::make_shared<ga::BartlettLikelihood>(
                                      own, listed, array(weights, listed.size())),
                                  .envelope = plan->envelope};
  });
}

int geoacoustic_likelihood_use_cuda(geoacoustic_likelihood* likelihood, int device) {
  return guarded([&] {
    const ga::Devices devices = ga::cuda_devices();
    if (devices.count == 0) throw ga::DeviceError(devices.reason);
    const auto moved = ga::on_device(given(likelihood).likelihood, {.device = device});
    ga::require(moved != nullptr, "this likelihood has no CUDA kernel, or is on a device already");
    likelihood->likelihood = moved;
  });
}

void geoacoustic_likelihood_destroy(geoacoustic_likelihood* likelihood) { delete likelihood; }

int geoacoustic_log_likelihood(const geoacoustic_likelihood* likelihood, int64_t seabeds,
                               const int64_t* offsets, const geoacoustic_medium* media,
                               const double* unknowns, int threads, double* values) {
  return guarded([&] {
    const ga::SeabedBatch batch = batch_of(seabeds, offsets, media, given(likelihood).envelope);
    const ga::Likelihood& own = *likelihood->likelihood;
    own.evaluate_batch(batch, shares_of(unknowns, batch.size() * own.unknowns()),
                       array(values, seabeds), threads);
  });
}

}  // extern "C"
