// What the proposals at one temperature have learnt: step sizes, and principal components for each
// layer count (Dosso et al. 2014). The numbers live in the sampler's flat arrays.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "mcmc/state.hpp"

namespace geoacoustic {

inline constexpr std::size_t kStepSizes = 28;
inline constexpr std::size_t kLangevinStep = kStepSizes - 1;
// Larger models go without principal components, whose storage grows as the cube of the layers.
inline constexpr std::size_t kMaxDimension = 80;

class TuningLayout {
 public:
  explicit TuningLayout(const Space& space);

  [[nodiscard]] std::size_t values() const { return values_; }
  [[nodiscard]] std::size_t tallies() const { return tallies_; }

  void initialise(double* values) const;

  // Rows of directions, each as long as its standard deviation; null until they are known.
  [[nodiscard]] const double* components(const double* values, std::size_t interfaces) const;

  static void tally_step(std::int64_t* tallies, std::size_t step_size, bool accepted) {
    ++tallies[2 * step_size];
    tallies[2 * step_size + 1] += accepted ? 1 : 0;
  }
  // The covariance of changes over a short lag sees the shape of one mode, not the gaps between.
  void tally_change(std::int64_t* tallies, std::size_t interfaces, const double* change) const;

  void adapt(double* values, std::int64_t* tallies, double rate) const;

 private:
  struct Block {
    std::size_t dimension = 0;  // zero for a layer count without components
    std::size_t values = 0;     // a flag, the covariance, the components
    std::size_t tallies = 0;    // a count, the sums of products
  };
  std::vector<Block> blocks_;
  std::size_t values_ = kStepSizes;
  std::size_t tallies_ = 2 * kStepSizes;
};

}  // namespace geoacoustic
