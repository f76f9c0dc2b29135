// One frequency's waveguide in complex arithmetic: exact roots with loss, and mode shapes.
// The notation is that of kernel.hpp.
#pragma once

#include <span>
#include <vector>

#include "modes/guide.hpp"

namespace geoacoustic {

class LossyGuide {
 public:
  LossyGuide(const Staircase& water, Seabed seabed, double frequency);

  // A mode is known by its decay rate in the half-space, sqrt(-n - e), which has no branch cut.
  // This follows each lossless eigenvalue as the loss is turned up.
  [[nodiscard]] std::vector<Complex> follow(std::span<const double> eigenvalues) const;

  [[nodiscard]] Complex wavenumber(Complex decay) const;
  [[nodiscard]] double group_speed(Complex decay) const;
  void shape(Complex decay, std::span<const double> depths, std::span<Complex> values) const;

  struct Slab {
    double thickness, density;
    double lossless;     // the excess without loss
    Complex added;       // what loss adds to it
    Complex dispersion;  // its derivative in ln(frequency)
  };

 private:
  // The surface pressure, and its derivatives at a fixed decay but for the first.
  struct Mismatch {
    Complex value, by_decay, by_loss, by_log_frequency;
  };
  [[nodiscard]] Mismatch shoot(Complex decay, double loss) const;
  [[nodiscard]] Complex predict(Complex decay, double loss, double step) const;
  [[nodiscard]] bool polish(Complex& decay, double loss) const;

  std::vector<Slab> slabs_;  // from the half-space up
  double k0_, reference_speed_;
};

}  // namespace geoacoustic
