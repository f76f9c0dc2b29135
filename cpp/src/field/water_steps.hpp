// The water's matrices as series in the eigenvalue, like those of field/water_table.hpp, but made
// in each evaluation for its own speeds and depths. That costs about one pass through the profile,
// and the search for the modes then takes a few long steps in each of its many.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "field/path_views.hpp"
#include "modes/layering.hpp"
#include "numerics/aligned.hpp"

namespace geoacoustic {

// What all evaluations share. The water must have its rows on its corners.
struct WaterPieces {
  WaterPieces(const WaterColumn& water, double frequency, double error);

  // Thin enough to be one sublayer, for any likely speeds.
  struct Piece {
    double bottom;
    std::size_t row;  // above it
  };
  Layering layering;
  std::vector<double> depths;  // of the rows
  std::vector<Piece> pieces;
  double loss;           // of all the water
  double phase, growth;  // the most in a step: radians and nepers
};

template <class T>
class WaterSteps {
 public:
  // Chooses steps that serve this seabed's modes, and are cut at `depths`, which must be in order.
  void lay_out(const WaterPieces& water, std::span<const double> speeds, Seabed seabed,
               std::span<const double> depths);
  // Fills in the series, for those speeds or for nearly the same.
  void tabulate(const WaterPieces& water, std::span<const double> speeds);

  [[nodiscard]] const kernel::Expansion<T>& expansion() const { return expansion_; }
  [[nodiscard]] const std::vector<kernel::Element<T>>& steps() const { return steps_; }
  // The eigenvalue of a wave that runs level where the water is fastest.
  [[nodiscard]] T barrier() const { return barrier_; }
  // From the top of its step to one of the depths.
  [[nodiscard]] const kernel::Tap<T>& tap(std::size_t depth) const { return taps_[depth]; }
  [[nodiscard]] T excess_at(std::size_t depth) const { return excesses_[depth]; }

 private:
  std::span<const double> depths_;
  int count_ = 0;
  T barrier_ = 0;
  kernel::Expansion<T> expansion_;
  std::vector<kernel::Element<T>> sublayers_, steps_;
  std::vector<kernel::Tap<T>> taps_;
  std::vector<T> excesses_;
  std::vector<kernel::StepCut> cuts_;
  AlignedVector<T> points_, series_;
};

}  // namespace geoacoustic
