// An exact jump between peaks of the posterior, whatever their layer counts.
//
// The proposal ignores the chain's state. It is a mixture of Student's densities, one on each peak
// and shaped by the Gauss-Newton matrix there, and Metropolis and Hastings' test corrects whatever
// is wrong with the shapes and weights. So peaks are visited in proportion to their true masses.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "mcmc/langevin.hpp"
#include "mcmc/state.hpp"

namespace geoacoustic {

class PeakMixture {
 public:
  // The most parameters of a peak. With more, a posterior is too far from Gaussian for a jump.
  static constexpr std::size_t kMostParameters = 24;

  // A peak is a row: the interface count, the parameter count, the logarithm of its mass, the
  // flattened state, and the rows of U, where U^T U is the curvature. Zeros pad the last two.
  [[nodiscard]] static std::size_t width(const Space& space);
  [[nodiscard]] static std::size_t row_size(const Space& space);
  // The mass is Laplace's approximation.
  static void describe(const Space& space, const State& state, const LocalGaussian& fit,
                       std::span<double> row);

  PeakMixture() = default;
  // The masses are taken as the weights. A row without parameters is passed over.
  PeakMixture(const Space& space, std::span<const double> rows);

  [[nodiscard]] bool empty() const { return peaks_.empty(); }

  // False if the prior excludes the draw.
  bool draw(const Space& space, Random& random, State& state) const;

  struct Density {
    double log_value = kImpossible;
    std::size_t peak = 0;  // that gives most of it
  };
  [[nodiscard]] Density at(const Space& space, const State& state) const;

 private:
  struct Peak {
    std::size_t interfaces;
    double cumulative_weight, log_height;
    std::vector<double> centre, factor;
  };
  std::vector<Peak> peaks_;
};

}  // namespace geoacoustic
