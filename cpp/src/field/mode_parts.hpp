// What the sums of modes over a level seabed and along a path share.
#pragma once

#include <array>
#include <cmath>
#include <span>
#include <vector>

#include "field/mode_views.hpp"
#include "field/parts.hpp"
#include "modes/layering.hpp"
#include "modes/search.hpp"
#include "numerics/aligned.hpp"

namespace geoacoustic {

inline constexpr double kSpeedMargin = 1.002;  // loss shifts the real part of a slowness squared

// The error that the guide's tolerance allows in an eigenvalue, and whether float can meet it.
double eigenvalue_error(const Waveguide& guide, double frequency);
bool float_serves_modes(const Waveguide& guide, double frequency);

// The eigenvalue of a wave that runs level at this speed.
inline double level_wave(const Layering& layering, double speed) {
  return 1 - std::pow(layering.reference_speed() / speed, 2);
}

// The slowest speed in a seabed, and that of its half-space.
std::array<double, 2> trapping_speeds(Seabed seabed, double frequency);

struct ModeSettings {
  ModeSettings(const Waveguide& guide, const Layering& layering);

  SearchGoal goal{};
  double faint = 0;  // the damping, beyond the least, of a mode that derivatives can do without
};

// Of scratch space, that a sum needs.
template <class T>
std::size_t sum_rows(const kernel::ModeSumView<T>& view) {
  return kernel::kNodeRows * (view.chain.floor + 1) +
         kernel::kStationRows * (view.station_count + 1) +
         kernel::kReceiverRows * padded<T>(view.receiver_count);
}

template <class T>
struct ModeReceivers {
  void place(const Waveguide& guide, std::span<const double> ranges, double k0);
  // A receiver's sum, times the factors that all modes share.
  [[nodiscard]] Complex spread(std::size_t i, T re, T im) const {
    return times({spreading[i], spreading[hydrophones.size() + i]}, {re, im});
  }

  std::vector<kernel::Hydrophone<T>> hydrophones;
  std::vector<T> spreading;  // real parts by receiver, and then imaginary
};

template <class T>
class SeabedChanges {
 public:
  // What each variation does to the seabed's elements, of which the first is `element`.
  kernel::Perturbations<T> list(const Layering& layering, Seabed seabed, const Derivatives& wanted,
                                int element);
  // The derivatives of a sum over a level seabed, in the seabed and in the water's depth. It
  // removes the faint roots from the view's table, and brings its own scratch space.
  void perturb(const Layering& layering, const Scene& scene, const ModeReceivers<T>& receivers,
               double faint, T floor_excess, kernel::ModeSumView<T> view,
               const ToneDerivatives& wanted);

 private:
  std::vector<kernel::ElementChange<T>> changes_;
  std::vector<kernel::Element<double>> unvaried_;
  AlignedVector<T> scratch_, rows_;
};

}  // namespace geoacoustic
