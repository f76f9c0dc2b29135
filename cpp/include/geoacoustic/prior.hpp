// The prior on layered seabeds: how many interfaces, where they lie, and what each medium is.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "geoacoustic/random.hpp"
#include "geoacoustic/seabed.hpp"
#include "geoacoustic/sediment.hpp"

namespace geoacoustic {

// A medium's properties, each scaled to [0, 1] between its widest bounds.
using Coordinates = std::array<double, kMaxProperties>;

// A transition layer is the top medium, whose coordinates are those at its foot. These are the
// stiffness and the weight at the seafloor, as coordinates too, and then the shape, from 0 to 1.
using Transition = std::array<double, 3>;
inline constexpr std::size_t kShape = 2;
// Compaction is quickest at the top (Athy 1930). These run from a little the other way, through a
// straight line, to 90% of the rise in the top half.
inline constexpr std::array<double, 2> kTransitionShapes{-1, 5};

// Bounds that are linear between rows of (argument, low, high), and constant beyond them.
struct Bounds {
  std::vector<std::array<double, 3>> rows;
  bool logarithmic = false;

  [[nodiscard]] std::array<double, 2> at(double argument) const;
};

struct PriorSettings {
  double max_depth = 0;
  int min_interfaces = 0;
  int max_interfaces = 0;
  double poisson_mean = 0;  // zero for a uniform count
  bool even_order_statistics = false;
  SedimentModel sediment = SedimentModel::kFluid;
  // Against depth: the law's, and then perhaps cp_gradient. One whose bounds meet is fixed.
  std::vector<Bounds> properties;
  bool increasing_impedance = false;  // with depth; the bounds must not follow depth
  bool hamilton = false;
  std::optional<Bounds> cp_by_density;
  std::optional<Bounds> gamma_p_by_porosity;
  Constituents constituents;
  bool transition_layer = false;  // it needs at least one interface, at its foot
};

class Prior {
 public:
  explicit Prior(PriorSettings settings);

  [[nodiscard]] const PriorSettings& settings() const { return settings_; }
  [[nodiscard]] std::span<const std::size_t> free_properties() const { return free_; }
  [[nodiscard]] bool is_free(std::size_t property) const { return span_[property] > 0; }

  [[nodiscard]] const SedimentLaw& law() const { return *law_; }
  // Whether every seabed is of homogeneous fluids.
  [[nodiscard]] bool plain() const {
    return !law_->elastic && !graded_ && !settings_.transition_layer;
  }
  [[nodiscard]] bool graded() const { return graded_; }  // by cp_gradient, in every layer

  // The inverse covariance of one medium's coordinates.
  [[nodiscard]] double precision(std::size_t a, std::size_t b) const { return precision_[a][b]; }

  [[nodiscard]] double value(std::size_t property, double coordinate) const;
  [[nodiscard]] Medium medium(const Coordinates& x) const;
  // Whether a medium meets the conditions that do not depend on its depth.
  [[nodiscard]] bool admits(const Coordinates& x, const Medium& medium) const;

  // The nearest coordinates that lie `margin` inside the bounds around this depth.
  [[nodiscard]] Coordinates clamped(double depth, Coordinates x, double margin) const;

  // The density of thicknesses and coordinates, for media that `admits` has passed.
  [[nodiscard]] double log_density(Seabed seabed, std::span<const Coordinates> x) const;

  // A medium from the constrained region itself, and that draw's density at x.
  [[nodiscard]] Coordinates draw_medium(double depth, Random& random) const;
  [[nodiscard]] double log_medium_density(double depth, const Coordinates& x) const;

  void draw(Random& random, std::vector<Medium>& seabed, std::vector<Coordinates>& x) const;

  // Which members of a Transition are unknown. There are none without a transition layer.
  [[nodiscard]] std::span<const std::size_t> transition_parameters() const { return transition_; }
  // The mean change in a coordinate from the seafloor to the foot. It is exponential in the prior.
  [[nodiscard]] double rise(std::size_t property) const { return rise_[property]; }
  [[nodiscard]] Coordinates seafloor(Coordinates foot, const Transition& transition) const;
  // The layer itself, from the homogeneous one that has the properties of its foot.
  [[nodiscard]] Medium transition_layer(const Medium& uniform, const Coordinates& foot,
                                        const Transition& transition) const;
  // The factor that it adds to the density, less a constant.
  [[nodiscard]] double log_transition_density(const Medium& uniform, const Coordinates& foot,
                                              const Transition& transition) const;
  void draw(Random& random, std::vector<Medium>& seabed, std::vector<Coordinates>& x,
            Transition& transition) const;

 private:
  // The bounds within one cell of depth, and the volume that the constraints leave of them.
  struct DepthCell {
    Coordinates low{}, high{};
    double log_volume = 0;
  };

  [[nodiscard]] DepthCell make_cell(double depth, int points) const;
  void measure_precision();
  void prepare_transition();
  [[nodiscard]] const DepthCell& cell_at(double depth) const;

  PriorSettings settings_;
  const SedimentLaw* law_;
  bool graded_ = false;
  Coordinates origin_{}, span_{};
  std::array<Coordinates, kMaxProperties> precision_{};
  std::vector<std::size_t> free_, transition_;
  std::array<double, 2> rise_{};
  std::vector<DepthCell> cells_;
  std::vector<double> count_weights_;    // by interface count, summing to one
  std::vector<double> log_count_terms_;  // their logs, with the depths' normalisation
};

}  // namespace geoacoustic
