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
// (range from the source, depth), joined linearly and held beyond. The layers follow the seafloor.
using Bathymetry = std::vector<std::array<double, 2>>;

inline constexpr double kWaterReach = 4;  // standard deviations

struct WaterColumn {
  SpeedProfile speeds;  // joined linearly, held beyond
  double depth = 0;
  double density = 0;
  Absorption absorption{};  // none
  // Plans take these two, and normal_modes() does not. An uncertain speed is the profile's plus a
  // standard normal multiple of each function, which has a value for each row of `speeds`. Such a
  // multiple is given as its share of the interval that reaches kWaterReach either way.
  std::vector<std::vector<double>> functions{};
  Bathymetry bathymetry{};  // if not empty, it replaces `depth`, and modes are adiabatic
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
  // `tolerance` is on the group speed, in m/s. A bathymetry needs the longest range.
  DispersionPlan(const WaterColumn& water, std::span<const ModePoint> points, double tolerance,
                 double farthest = 0);

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] std::size_t functions() const { return functions_; }  // of the water
  [[nodiscard]] bool sloping() const { return slope_ != nullptr; }

  // What the sound crosses. Over a slope, a slowness is the mean from the source to the range.
  struct Passage {
    std::span<const double> water;  // each function's share, or none for the profile itself
    double range;
  };

  // False if some point is past cut-off; its slowness (s/m) is then NaN. `roots` is empty or holds
  // those of a similar seabed, to start from, and ends with this seabed's.
  bool solve(Seabed seabed, std::vector<double>& roots, std::span<double> slowness,
             const Passage& passage = {}) const;
  // Approximate derivatives of the slowness, at the roots that solve() found. The rows of the
  // water's shares follow those of the variations.
  void differentiate(Seabed seabed, const std::vector<double>& roots,
                     std::span<const double> slowness, const Derivatives& wanted,
                     const Passage& passage = {}) const;
  // Over a slope: the slowness at the end of the passage, which solve() was given too.
  void last_slowness(const std::vector<double>& roots, double range,
                     std::span<double> slowness) const;
  // By seabed and point. `passages` is empty, or has for each the water's shares and the range.
  void predict(const SeabedBatch& batch, std::span<double> slowness, int threads,
               std::span<const double> passages = {}) const;

  class Solver;
  [[nodiscard]] const Solver& solver() const { return *solver_; }

 private:
  struct Sloping;

  bool solve_slope(Seabed seabed, std::vector<double>& roots, std::span<double> slowness,
                   const Passage& passage) const;

  std::shared_ptr<const Solver> solver_;
  std::shared_ptr<const Sloping> slope_;
  std::size_t size_, functions_;
};

}  // namespace geoacoustic
