// The pressure of a point source in a waveguide. The free field is exp(i k R) / R.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "geoacoustic/modes.hpp"
#include "geoacoustic/seabed.hpp"

namespace geoacoustic {

struct Receiver {
  double depth = 0;  // below the surface
  double range = 0;
};

struct Placement {
  double range = 0;  // added to each receiver's
  double source_depth = 0;
  double water_depth = 0;  // the profile is cut there, or held at its last speed
  double tilt = 0;  // degrees about the deepest receiver; those above it move away from the source
  double array_shift = 0;  // added to each receiver's depth
  // A parabola across the line between the end receivers. It is away from the source for a vertical
  // array, and downwards for a horizontal one.
  double bow = 0;
  // Degrees by which the array's plane is turned, about the vertical through its deepest receiver,
  // from pointing straight away from the source.
  double bearing = 0;
};

// The placements that a plan must serve. Whatever is equal in the two is fixed, and costs less.
struct PlacementBounds {
  Placement low, high;
};

enum class FieldSolver : std::uint8_t {
  kFastField,  // wavenumber integration: the whole field, over any seabed
  kModes,      // the trapped modes alone, over fluid layers
};

struct FieldAccuracy {
  double tolerance = 1e-3;  // relative to the rms field at similar ranges
  FieldSolver solver = FieldSolver::kFastField;
  // The seabeds that the plan must serve.
  double max_depth = 100;
  double min_speed = 1300;  // of any wave, interface waves included
  double max_speed = 5000;
};

// What an evaluation may start from: see Hypothesis. Both solvers start afresh, and leave it alone,
// so that a field depends on the seabed and the placement only.
struct WarmStart {
  std::vector<double>& memory;
  bool nearby = false;
};
using Warmth = WarmStart;  // its first name

// All that does not depend on the seabed. Evaluation is safe from many threads.
class FieldPlan {
 public:
  // The water's depth is that of the placement, unless it has a bathymetry, which needs modes. With
  // fixed depths, the fast field also serves sources and receivers within fluid layers.
  //
  // With `spans`, modes give the real, rms pressure over that much range about each receiver. The
  // spreading and the shapes are those at its middle, so a span should be short beside its range.
  FieldPlan(const WaterColumn& water, std::span<const double> frequencies,
            std::span<const Receiver> receivers, const PlacementBounds& bounds,
            const FieldAccuracy& accuracy, std::span<const double> spans = {});

  [[nodiscard]] std::size_t frequencies() const;
  [[nodiscard]] std::size_t receivers() const;
  [[nodiscard]] std::size_t nodes() const;  // at all frequencies; zero for modes

  // The unknowns are the members of Placement that its bounds leave free, and then the water's
  // functions, each scaled to [0, 1].
  [[nodiscard]] std::size_t unknowns() const;
  [[nodiscard]] Placement placement(std::span<const double> unknowns) const;

  // By frequency and receiver, with NaN where a root could not be found. False, and nothing
  // written, if the placement puts the source or a receiver out of the water.
  [[nodiscard]] bool pressure(Seabed seabed, const Placement& placement, WarmStart start,
                              std::span<Complex> values) const;
  // The same for a row of unknowns. The other takes uncertain water at its profile.
  [[nodiscard]] bool pressure(Seabed seabed, std::span<const double> unknowns,
                              std::span<Complex> values) const;
  // Whether differentiate() serves: it does for modes.
  [[nodiscard]] bool differentiable() const;
  // As pressure(), and its derivatives, to about 1%, or roughly over a slope or a span. The rows of
  // the unknowns follow those of the variations. A row has each frequency's real and then imaginary
  // parts, each padded to 16 values.
  [[nodiscard]] bool differentiate(Seabed seabed, std::span<const double> unknowns,
                                   std::span<Complex> values, const Derivatives& wanted) const;
  // By seabed too, with NaN for a placement out of the water.
  void predict(const SeabedBatch& batch, std::span<const double> unknown_rows,
               std::span<Complex> values, int threads) const;

  struct Parts;
  [[nodiscard]] const Parts& parts() const { return *parts_; }

 private:
  std::shared_ptr<const Parts> parts_;
};

}  // namespace geoacoustic
