// The water and a seabed, at one frequency, as the sublayers of elements.hpp.
#pragma once

#include <vector>

#include "geoacoustic/modes.hpp"
#include "modes/elements.hpp"

namespace geoacoustic {

// Depths between which the water's speed is linear.
struct WaterLayer {
  double top, bottom;
  double speed, gradient;  // at the top

  [[nodiscard]] double speed_at(double depth) const { return speed + gradient * (depth - top); }
};

class Layering {
 public:
  // Sublayers are thin enough to keep each eigenvalue within `error`.
  Layering(const WaterColumn& water, double frequency, double error);

  [[nodiscard]] double frequency() const { return frequency_; }
  [[nodiscard]] double k0() const { return k0_; }
  [[nodiscard]] double reference_speed() const { return reference_.speed; }
  [[nodiscard]] double step_tolerance() const { return step_tolerance_; }
  // From the surface down. The last has no end: a depth may be probed beyond its bounds.
  [[nodiscard]] const std::vector<WaterLayer>& water() const { return water_; }

  [[nodiscard]] kernel::Element<double> water_between(const WaterLayer& sublayer, double top,
                                                      double bottom) const;
  // Whether a layer becomes homogeneous steps of uneven thickness, since no element suits it.
  static bool stepped(const Medium& layer) {
    return layer.density_gradient != 0 || (layer.dispersive() && layer.cp_gradient != 0);
  }
  [[nodiscard]] int sublayers_for(double thickness, double speed, double gradient) const;
  // How many sublayers a layer needs, and one of them. For the half-space, `count` is zero.
  [[nodiscard]] int sublayers_in(const Medium& layer) const;
  [[nodiscard]] kernel::Element<double> sublayer_of(const Medium& medium, int index,
                                                    int count) const;

  template <class T>
  void append_seabed(Seabed seabed, std::vector<kernel::Element<T>>& elements) const;

 private:
  [[nodiscard]] kernel::Element<double> graded(double thickness, double speed, double gradient,
                                               double scale) const;

  double frequency_, error_;
  Water reference_;
  double k0_, absorption_;  // the latter over k0
  double lightness_;        // of the water
  double step_tolerance_;
  std::vector<WaterLayer> water_;
};

template <class T>
kernel::Element<T> rounded(const kernel::Element<double>& sublayer) {
  return {.phase = static_cast<T>(sublayer.phase),
          .excess = static_cast<T>(sublayer.excess),
          .loss = static_cast<T>(sublayer.loss),
          .density = static_cast<T>(sublayer.density),
          .lightness = static_cast<T>(sublayer.lightness),
          .tilt = static_cast<T>(sublayer.tilt),
          .bend = static_cast<T>(sublayer.bend),
          .series = nullptr};
}

template <class T>
void Layering::append_seabed(Seabed seabed, std::vector<kernel::Element<T>>& elements) const {
  for (const Medium& layer : seabed.first(seabed.size() - 1)) {
    const int count = sublayers_in(layer);
    for (int i = 0; i < count; ++i) elements.push_back(rounded<T>(sublayer_of(layer, i, count)));
  }
  elements.push_back(rounded<T>(sublayer_of(seabed.back(), 0, 0)));
}

}  // namespace geoacoustic
