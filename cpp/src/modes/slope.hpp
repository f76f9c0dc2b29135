// The depths at which adiabatic modes are found, and how they combine along a path.
#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <vector>

#include "geoacoustic/modes.hpp"

namespace geoacoustic {

double floor_depth(const Bathymetry& bathymetry, double range);
// The least and the greatest depth from the source out to a range.
std::array<double, 2> floor_extremes(const Bathymetry& bathymetry, double farthest);

// Whatever a mode has at some water depth is the cubic through its values at the nearest nodes.
class Slope {
 public:
  static constexpr int kStencil = 4;

  // The nodes serve ranges to `farthest`, and the logarithms of their depths are at most `step`
  // apart. A level path has one node.
  Slope(const Bathymetry& bathymetry, double farthest, double step);

  [[nodiscard]] const std::vector<double>& nodes() const { return nodes_; }  // the deepest first

  struct Stencil {
    int first, count;
    std::array<double, kStencil> weights;
  };
  [[nodiscard]] Stencil at(double range) const;

  // Each node's weight, integrated from the source out to `range`. Returns how shallow the path
  // has been, as a place among the nodes.
  [[nodiscard]] double integrate(double range, std::span<double> lengths) const;

 private:
  // A stretch of the path with one gradient, between two neighbouring nodes.
  struct Piece {
    double start, depth, gradient;
    int cell;        // the deeper of those nodes
    double highest;  // the least depth before it
  };

  [[nodiscard]] int cell_of(double depth) const;
  [[nodiscard]] std::size_t piece_at(double range) const;
  [[nodiscard]] Stencil stencil(const Piece& piece, double range) const;
  void add(const Piece& piece, double end, std::span<double> lengths) const;

  std::vector<double> nodes_;
  std::vector<Piece> pieces_;
  std::vector<double> lengths_;  // by piece and node, up to the piece's start
};

}  // namespace geoacoustic
