// Normal modes of a water column, under a pressure-release surface, over fluid layers.
// Shear is refused.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "geoacoustic/seabed.hpp"

namespace geoacoustic {

// Absorption in sea water, the same at every depth: the wavenumber is omega / c(z) + i alpha.
// With f in kHz, it is constant + viscous f^2 + the sum of strength f^2 / (f^2 + frequency^2)
// dB/km.
struct Absorption {
  struct Relaxation {
    double strength = 0;
    double frequency = 1;
  };
  double constant = 0;
  double viscous = 0;
  Relaxation boric_acid{}, magnesium_sulphate{};

  // Thorp's formula, as extended in Jensen and others' Computational Ocean Acoustics.
  static Absorption thorp();
  // Francois and Garrison (1982): degrees Celsius, parts per thousand, pH, and m.
  static Absorption francois_garrison(double temperature, double salinity, double ph, double depth);

  // Alpha in nepers per metre, at a frequency in Hz.
  [[nodiscard]] double at(double frequency) const;
};

using SpeedProfile = std::vector<std::array<double, 2>>;  // (depth, speed)

struct WaterColumn {
  SpeedProfile speeds;  // joined linearly, held beyond
  double depth = 0;
  double density = 0;
  Absorption absorption{};  // none
};

inline constexpr double kPchipError = 3e-3;  // m/s: a tenth of what a good probe resolves

// Rows that, joined linearly, follow the monotone cubic (PCHIP) through `rows` to about `error`,
// and have its mean between any two of them. The cubic is that of the Acoustics Toolbox.
SpeedProfile pchip_profile(const SpeedProfile& rows, double error = kPchipError);

struct ModeRequest {
  std::vector<double> frequencies;
  std::size_t max_modes = 0;   // zero for all that are trapped
  double tolerance = 3e-8;     // on the wavenumber, in rad/m
  std::vector<double> depths;  // below the surface, at which to give the shapes
};

// By frequency and mode (and depth), with NaN past cut-off.
struct Modes {
  std::size_t modes = 0;
  std::vector<Complex> wavenumbers;
  std::vector<double> group_speeds;
  std::vector<Complex> shapes;  // the integral of shape^2 * water density / density is 1
};

// The modes that are trapped without loss, each followed to its exact complex root.
Modes normal_modes(const WaterColumn& water, Seabed seabed, const ModeRequest& request);

struct ModePoint {
  double frequency = 0;
  int mode = 1;
};

// Group slownesses at fixed points, for many seabeds. It ignores loss.
// Evaluation is safe from many threads.
class DispersionPlan {
 public:
  // `tolerance` is on the group speed, in m/s.
  DispersionPlan(const WaterColumn& water, std::span<const ModePoint> points, double tolerance);

  [[nodiscard]] std::size_t size() const { return size_; }

  // False if some point is past cut-off; its slowness (s/m) is then NaN. `roots` is empty or holds
  // those of a similar seabed, to start from, and ends with this seabed's.
  bool solve(Seabed seabed, std::vector<double>& roots, std::span<double> slowness) const;
  // Approximate derivatives of the slowness, at the roots that solve() found.
  void differentiate(Seabed seabed, const std::vector<double>& roots,
                     std::span<const double> slowness, const Derivatives& wanted) const;
  // By seabed and point.
  void predict(const SeabedBatch& batch, std::span<double> slowness, int threads) const;

  class Solver;
  [[nodiscard]] const Solver& solver() const { return *solver_; }

 private:
  std::shared_ptr<const Solver> solver_;
  std::size_t size_;
};

}  // namespace geoacoustic
