// The water and a seabed, at one frequency, as the slabs of elements.hpp.
#pragma once

#include <vector>

#include "geoacoustic/modes.hpp"
#include "modes/elements.hpp"

namespace geoacoustic {

// Depths between which the water's speed is linear.
struct WaterSlab {
  double top, bottom;
  double speed, gradient;  // at the top

  [[nodiscard]] double speed_at(double depth) const { return speed + gradient * (depth - top); }
};

class Layering {
 public:
  // Slabs are thin enough to keep each eigenvalue within `error`.
  Layering(const WaterColumn& water, double frequency, double error);

  [[nodiscard]] double frequency() const { return frequency_; }
  [[nodiscard]] double k0() const { return k0_; }
  [[nodiscard]] double reference_speed() const { return reference_.speed; }
  // From the surface down. The last has no end: a depth may be probed beyond its bounds.
  [[nodiscard]] const std::vector<WaterSlab>& water() const { return water_; }

  [[nodiscard]] kernel::Element<double> water_between(const WaterSlab& slab, double top,
                                                      double bottom) const;
  // How many slabs a layer needs, and one of them. For the half-space, `count` is zero.
  [[nodiscard]] int slabs_in(const Medium& layer) const;
  [[nodiscard]] kernel::Element<double> slab_of(const Medium& medium, int index, int count) const;

  template <class T>
  void append_seabed(Seabed seabed, std::vector<kernel::Element<T>>& elements) const;

 private:
  [[nodiscard]] int slabs_for(double thickness, double speed, double gradient) const;
  [[nodiscard]] kernel::Element<double> graded(double thickness, double speed, double gradient,
                                               double scale) const;

  double frequency_, error_;
  Water reference_;
  double k0_, absorption_;  // the latter over k0
  double lightness_;        // of the water
  std::vector<WaterSlab> water_;
};

template <class T>
kernel::Element<T> rounded(const kernel::Element<double>& slab) {
  return {.phase = static_cast<T>(slab.phase),
          .excess = static_cast<T>(slab.excess),
          .loss = static_cast<T>(slab.loss),
          .density = static_cast<T>(slab.density),
          .lightness = static_cast<T>(slab.lightness),
          .tilt = static_cast<T>(slab.tilt),
          .bend = static_cast<T>(slab.bend),
          .series = nullptr};
}

template <class T>
void Layering::append_seabed(Seabed seabed, std::vector<kernel::Element<T>>& elements) const {
  for (const Medium& layer : seabed.first(seabed.size() - 1)) {
    const int count = slabs_in(layer);
    for (int i = 0; i < count; ++i) elements.push_back(rounded<T>(slab_of(layer, i, count)));
  }
  elements.push_back(rounded<T>(slab_of(seabed.back(), 0, 0)));
}

}  // namespace geoacoustic
