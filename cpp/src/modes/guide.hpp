// The water and a seabed as the mode kernel's stack of homogeneous slabs.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>

#include "geoacoustic/modes.hpp"
#include "modes/slabs.hpp"
#include "sediment/staircase.hpp"
#include "simd/aligned.hpp"

namespace geoacoustic {

// A staircase that stands in for the water's gradients, from the seafloor up.
struct Staircase {
  double reference_speed;  // c0: the slowest in the water
  double depth, density;
  std::vector<kernel::Slab<double>> slabs;
};

// The profile's corners from the surface to the seafloor.
SpeedProfile corners(const WaterColumn& water);
double slowest_speed(const WaterColumn& water);

// Keeps each eigenvalue within `error`, for modes whose k0 and vertical wavenumber are at most
// those given.
std::vector<kernel::Stretch> make_stretches(const WaterColumn& water, double k0, double vertical,
                                            double error);
Staircase make_staircase(const WaterColumn& water, double k0, double vertical, double error);

void require_fluid(Seabed seabed);

// Roots for a list of modes and frequencies, without loss.
template <class T>
class RootFinder {
 public:
  RootFinder(Staircase water, std::span<const ModePoint> points);

  // Room for one call. After find(), it holds the kernel's eigenvalues and slownesses.
  struct Scratch {
    std::vector<kernel::Slab<T>> slabs;
    AlignedVector<T> eigenvalue, slowness;
  };

  [[nodiscard]] const Staircase& water() const { return water_; }
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] const kernel::Band& band() const { return band_; }
  [[nodiscard]] kernel::ModeLanes<T> points() const {
    return {static_cast<int>(size_), k0_.data(), tone_.data(), mode_.data(), nullptr, nullptr};
  }

  // `start` may be empty.
  void find(Seabed seabed, std::span<const double> start, Scratch& scratch) const;
  void differentiate(Seabed seabed, std::span<const double> roots, std::span<const double> slowness,
                     const Derivatives& wanted, Scratch& scratch) const;

 private:
  kernel::Guide<T> stack(Seabed seabed, Scratch& scratch) const;
  kernel::ModeLanes<T> lanes(std::span<const double> roots, Scratch& scratch) const;

  Staircase water_;
  std::size_t size_;
  kernel::Band band_{};
  AlignedVector<T> k0_, tone_, mode_;
};

}  // namespace geoacoustic
