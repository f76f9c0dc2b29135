// The water's matrices at one frequency, as Chebyshev series in the eigenvalue.
//
// They depend on the seabed only through the eigenvalue, so they are found once. A step is a few
// wavelengths long however many rows the profile has in it, and crossing it needs no square root,
// sine or exponential.
#pragma once

#include <cstddef>
#include <vector>

#include "modes/layering.hpp"

namespace geoacoustic {

template <class T>
class WaterTable {
 public:
  // For eigenvalues from `lowest` to `highest`, and shapes to within `tolerance`. It is empty if it
  // would be too large.
  WaterTable(const Layering& layering, double depth, double lowest, double highest,
             double tolerance);

  [[nodiscard]] bool serves(double lowest, double highest) const {
    return !cells_.empty() && lowest >= lowest_ && highest <= highest_;
  }
  [[nodiscard]] const kernel::Expansion<T>& expansion() const { return expansion_; }
  [[nodiscard]] std::size_t steps() const { return ends_.size(); }

  // Appends steps and their feet down to near `depth`, and returns the first sublayer that is left.
  std::size_t append(double depth, std::vector<kernel::Element<T>>& elements,
                     std::vector<double>& feet) const;
  // Writes the series from the top of a step down to a depth in it: two entries, or all four.
  void interpolate(double depth, bool slopes, T* series) const;

 private:
  // Steps are cut into cells, within which the profile is linear and the series are nearly cubic.
  struct Cell {
    double top, bottom;
    std::size_t sublayer;
    bool first;       // of its step
    T phase, excess;  // from the top of the step to this one's bottom
  };

  [[nodiscard]] bool cut(const Layering& layering, double depth, double tolerance);
  void expand(const Layering& layering, double tolerance);
  [[nodiscard]] std::size_t cell_at(double depth) const;
  // From the top of the step to the bottom of a cell. After the last comes the identity.
  [[nodiscard]] const T* series(std::size_t cell) const {
    return &series_[cell * 4 * expansion_.terms];
  }

  double lowest_, highest_, k0_, buckets_per_metre_ = 0;
  kernel::Expansion<T> expansion_;
  std::vector<Cell> cells_;
  std::vector<std::size_t> ends_;     // the last cell of each step
  std::vector<std::size_t> buckets_;  // the cell at each of evenly spaced depths
  std::vector<T> series_;
};

}  // namespace geoacoustic
