// The water and a seabed as the mode kernel's stack of homogeneous sublayers.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>

#include "geoacoustic/modes.hpp"
#include "modes/layers.hpp"
#include "numerics/aligned.hpp"
#include "sediment/staircase.hpp"

namespace geoacoustic {

// A staircase that stands in for the water's gradients, from the seafloor up.
struct Staircase {
  double reference_speed;  // c0: the slowest in the water
  double depth, density;
  std::vector<kernel::ModeLayer<double>> sublayers;
  bool graded;  // whether it only approximates the water
};

// The profile's corners from the surface to the seafloor.
SpeedProfile corners(const WaterColumn& water);
double slowest_speed(const WaterColumn& water);

// Keeps each eigenvalue within `error`, for modes whose k0 and vertical wavenumber are at most
// those given. Uncertain water must have its rows on its corners.
std::vector<kernel::Stretch> make_stretches(const WaterColumn& water, double k0, double vertical,
                                            double error);

void require_fluid(Seabed seabed);

// Roots for a list of modes and frequencies, without loss.
template <class T>
class RootFinder {
 public:
  // `tolerance` is on the group speed, over c0. Steps for gradients are within `error` in e.
  RootFinder(const WaterColumn& water, std::span<const ModePoint> points, double tolerance,
             double error);

  // For one call. After find() or refine(), it holds the kernel's results.
  struct Scratch {
    std::vector<kernel::ModeLayer<T>> sublayers;
    AlignedVector<T> eigenvalue, slowness, margin;
    std::vector<Medium> layers, varied;
    std::vector<kernel::ModeChange<T>> changes;
    AlignedVector<T> points, influences;
    std::vector<double> speeds;  // by row of the water; empty for the profile's own
  };

  [[nodiscard]] const Staircase& water() const { return water_; }
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] const kernel::Band& band() const { return band_; }
  [[nodiscard]] kernel::ModeLanes<T> points() const {
    return {
        static_cast<int>(size_), k0_.data(), tone_.data(), mode_.data(), nullptr, nullptr, nullptr};
  }
  [[nodiscard]] double tolerance() const { return tolerance_; }
  [[nodiscard]] double blur(bool graded_seabed) const;

  // For the calls that follow: each of the water's functions' share, or none.
  void set_water(std::span<const double> shares, Scratch& scratch) const;
  // `start` may be empty.
  void find(Seabed seabed, std::span<const double> start, Scratch& scratch) const;
  // The same for some of the points, from their entries in `roots`.
  void refine(Seabed seabed, std::span<const std::size_t> which, std::span<const double> roots,
              Scratch& scratch) const;
  void differentiate(Seabed seabed, std::span<const double> roots, std::span<const double> slowness,
                     const Derivatives& wanted, Scratch& scratch) const;

 private:
  kernel::Guide<T> stack(Seabed seabed, Scratch& scratch) const;
  kernel::ModeLanes<T> lanes(std::span<const double> roots, Scratch& scratch) const;

  std::size_t size_;
  double tolerance_, error_, highest_;  // the last is a frequency
  Staircase water_{};
  // Only for uncertain water.
  WaterColumn column_;
  std::vector<kernel::Stretch> stretches_;
  std::vector<double> rates_;  // of the excess with each share, by function and sublayer downwards
  kernel::Band band_{};
  AlignedVector<T> k0_, tone_, mode_;
};

}  // namespace geoacoustic
