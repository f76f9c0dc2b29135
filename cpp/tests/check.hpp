// The tests' small harness, and the seabeds and likelihoods that they share.
#pragma once

#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "geoacoustic/bartlett.hpp"
#include "geoacoustic/dispersion.hpp"
#include "geoacoustic/random.hpp"
#include "geoacoustic/sediment.hpp"

namespace geoacoustic::tests {

inline void check(bool condition, const std::string& claim) {
  if (!condition) throw std::logic_error(claim);
}

void test_closed_forms();
void test_derivatives();
void test_reflection();
void test_threads_and_fork();
void test_emulated_device();
void test_real_device();

inline constexpr Water kSea{.speed = 1500, .density = 1025};

inline WaterColumn shelf() {
  return {.speeds = {{0, 1512}, {17, 1509}, {41, 1494}}, .depth = 47, .density = 1025};
}

inline std::vector<double> evenly(double first, double last, std::size_t count) {
  std::vector<double> values(count, first);
  for (std::size_t i = 1; i < count; ++i) {
    values[i] = std::lerp(first, last, static_cast<double>(i) / static_cast<double>(count - 1));
  }
  return values;
}

enum class Sediment : std::uint8_t { kFluid, kGrains, kElastic };

struct Seabeds {
  std::vector<Medium> media;
  std::vector<std::int64_t> offsets{0};

  Seabeds(std::size_t count, Sediment sediment) {
    Random random(7, count);
    for (std::size_t i = 0; i < count; ++i) {
      const std::size_t layers = i == 3 ? 63 : i % 6;
      for (std::size_t layer = 0; layer <= layers; ++layer) {
        const double hardness = layer == layers ? random.uniform(0.8, 1) : random.uniform(0, 0.7);
        Medium medium{
            .cp = 1470 + 500 * hardness, .density = 1400 + 700 * hardness, .alpha_p = 0.2};
        if (sediment == Sediment::kGrains) {
          medium = grain_shearing(0.8 - 0.42 * hardness, 1e7 * std::pow(40, hardness), 0.09,
                                  1e-3 * (i % 2 == 0), {});
        } else if (sediment == Sediment::kElastic && random.uniform() < 0.7) {
          medium.cs = 100 + 700 * hardness;
          medium.alpha_s = 1;
        }
        medium.thickness =
            layer == layers ? 0 : random.uniform(0.2, 1) * 4 / static_cast<double>(layers);
        media.push_back(medium);
      }
      offsets.push_back(static_cast<std::int64_t>(media.size()));
    }
  }

  [[nodiscard]] SeabedBatch batch() const { return {.media = media, .offsets = offsets}; }

  [[nodiscard]] std::vector<double> evaluate(const Likelihood& likelihood, int threads = 1) const {
    Random random(1, 0);
    std::vector<double> unknowns(batch().size() * likelihood.unknowns());
    for (double& share : unknowns) share = random.uniform(0.05, 0.95);
    std::vector<double> values(batch().size());
    likelihood.evaluate_batch(batch(), unknowns, values, threads);
    return values;
  }
};

inline constexpr double kVariation = 1e-7;  // of each value
inline constexpr double Medium::* kVaried[] = {&Medium::thickness, &Medium::cp, &Medium::density,
                                               &Medium::alpha_p,   &Medium::cs, &Medium::alpha_s};

inline std::vector<Variation> every_variation(Seabed seabed) {
  std::vector<Variation> variations;
  for (std::size_t i = 0; i < seabed.size(); ++i) {
    for (const auto member : kVaried) {
      if (seabed[i].*member == 0) continue;
      variations.push_back({.index = i, .medium = seabed[i]});
      variations.back().medium.*member *= 1 + kVariation;
    }
  }
  return variations;
}

// Plane waves if `height` is zero.
std::shared_ptr<Likelihood> reflection(std::size_t receivers, int subfrequencies, double height,
                                       double tolerance, double level = 0.4);
std::shared_ptr<Likelihood> dispersion(std::size_t points, double tolerance);
std::shared_ptr<Likelihood> field(std::size_t receivers, bool towed, FieldSolver solver,
                                  double tolerance);

}  // namespace geoacoustic::tests
