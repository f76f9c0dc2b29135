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
};

class Prior {
 public:
  explicit Prior(PriorSettings settings);

  [[nodiscard]] const PriorSettings& settings() const { return settings_; }
  [[nodiscard]] std::span<const std::size_t> free_properties() const { return free_; }
  [[nodiscard]] bool is_free(std::size_t property) const { return span_[property] > 0; }

  [[nodiscard]] const SedimentLaw& law() const { return *law_; }
  // Whether every seabed is of homogeneous fluids.
  [[nodiscard]] bool plain() const { return !law_->elastic && !graded_; }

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

 private:
  // The bounds within one cell of depth, and the volume that the constraints leave of them.
  struct DepthCell {
    Coordinates low{}, high{};
    double log_volume = 0;
  };

  [[nodiscard]] DepthCell make_cell(double depth, int points) const;
  void measure_precision();
  [[nodiscard]] const DepthCell& cell_at(double depth) const;

  PriorSettings settings_;
  const SedimentLaw* law_;
  bool graded_ = false;
  Coordinates origin_{}, span_{};
  std::array<Coordinates, kMaxProperties> precision_{};
  std::vector<std::size_t> free_;
  std::vector<DepthCell> cells_;
  std::vector<double> count_weights_;    // by interface count, summing to one
  std::vector<double> log_count_terms_;  // their logs, with the depths' normalisation
};

}  // namespace geoacoustic
