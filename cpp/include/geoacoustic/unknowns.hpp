// The unknowns of an experiment, such as a range or a gain, which the sampler finds with the
// seabed.
#pragma once

#include <array>
#include <cstddef>
#include <stdexcept>

namespace geoacoustic {

using Interval = std::array<double, 2>;  // a uniform prior; equal ends fix the value

struct Unknown {
  double low = 0, high = 0;
  std::size_t column = 0;  // among the likelihood's unknowns, if it is free

  [[nodiscard]] constexpr bool free() const { return high > low; }
  [[nodiscard]] constexpr double width() const { return high - low; }
  // `shares` are the likelihood's unknowns, each in [0, 1].
  [[nodiscard]] constexpr double share(const double* shares) const {
    return free() ? shares[column] : 0;
  }
  [[nodiscard]] constexpr double at(const double* shares) const {
    return low + share(shares) * width();
  }
};

// Gives each free unknown the next column.
class Unknowns {
 public:
  Unknown declare(Interval bounds) {
    if (!(bounds[0] <= bounds[1])) throw std::invalid_argument("an interval must be in order");
    const Unknown declared{.low = bounds[0], .high = bounds[1], .column = size_};
    size_ += declared.free() ? 1 : 0;
    return declared;
  }
  [[nodiscard]] std::size_t size() const { return size_; }

 private:
  std::size_t size_ = 0;
};

}  // namespace geoacoustic
