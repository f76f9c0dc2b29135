#include "modes/slope.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>

#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr double kMostNodes = 2000;
constexpr double kMostLengths = 2e7;

// A line over a sixteenth of the step, or a parabola over half, is about as good as the cubic.
int intervals_for(double steps) {
  if (steps == 0) return 0;
  if (steps < 0.5) return steps < 1.0 / 16 ? 1 : 2;
  return std::max(static_cast<int>(std::ceil(steps)), Slope::kStencil - 1);
}

}  // namespace

double floor_depth(const Bathymetry& bathymetry, double range) {
  const auto after =
      std::ranges::upper_bound(bathymetry, range, {}, [](const auto& row) { return row[0]; });
  if (after == bathymetry.begin()) return bathymetry.front()[1];
  const auto [start, depth] = *(after - 1);
  if (after == bathymetry.end()) return depth;
  return std::lerp(depth, (*after)[1], (range - start) / ((*after)[0] - start));
}

std::array<double, 2> floor_extremes(const Bathymetry& bathymetry, double farthest) {
  require(!bathymetry.empty(), "a bathymetry needs a row");
  for (std::size_t i = 0; i < bathymetry.size(); ++i) {
    require(std::isfinite(bathymetry[i][0]) && positive(bathymetry[i][1]) &&
                (i == 0 || bathymetry[i][0] > bathymetry[i - 1][0]),
            "a bathymetry needs ranges that increase, and positive depths");
  }
  std::vector<double> depths{floor_depth(bathymetry, 0), floor_depth(bathymetry, farthest)};
  for (const auto& [range, depth] : bathymetry) {
    if (range > 0 && range < farthest) depths.push_back(depth);
  }
  const auto [least, greatest] = std::ranges::minmax(depths);
  return {least, greatest};
}

Slope::Slope(const Bathymetry& bathymetry, double farthest, double step) {
  const auto [least, greatest] = floor_extremes(bathymetry, farthest);
  const double span = std::log(greatest / least);
  require(span / step <= kMostNodes,
          "the bathymetry needs modes at more than 2,000 depths. Check the units (Hz, m), or "
          "loosen the tolerance");
  const int intervals = intervals_for(span / step);
  for (int i = 0; i < intervals; ++i) nodes_.push_back(greatest * std::exp(-span * i / intervals));
  nodes_.push_back(least);

  std::vector<double> corners{0};
  for (const auto& row : bathymetry) {
    if (row[0] > 0 && row[0] < farthest) corners.push_back(row[0]);
  }
  corners.push_back(farthest);
  std::vector<double> sums(nodes_.size());
  double highest = floor_depth(bathymetry, 0);
  const auto append = [&](double start, double depth, double gradient, int cell) {
    if (!pieces_.empty()) add(pieces_.back(), start, sums);
    highest = std::min(highest, depth);
    pieces_.push_back(
        {.start = start, .depth = depth, .gradient = gradient, .cell = cell, .highest = highest});
    lengths_.insert(lengths_.end(), sums.begin(), sums.end());
    require(static_cast<double>(lengths_.size()) <= kMostLengths,
            "the bathymetry is too long for this frequency. Give fewer rows");
  };
  for (std::size_t i = 0; i + 1 < corners.size() && corners[i + 1] > corners[i]; ++i) {
    const double from = floor_depth(bathymetry, corners[i]);
    const double to = floor_depth(bathymetry, corners[i + 1]);
    const double gradient = (to - from) / (corners[i + 1] - corners[i]);
    int cell = cell_of(from);
    append(corners[i], from, gradient, cell);
    while (cell != cell_of(to)) {
      const double crossed = gradient < 0 ? nodes_[++cell] : nodes_[cell--];
      append(corners[i] + (crossed - from) / gradient, crossed, gradient, cell);
    }
  }
  const double last = floor_depth(bathymetry, farthest);
  append(farthest, last, 0, cell_of(last));
}

int Slope::cell_of(double depth) const {
  const auto after = std::ranges::upper_bound(nodes_, depth, std::greater{}) - nodes_.begin();
  return static_cast<int>(std::max<std::ptrdiff_t>(std::min(after, std::ssize(nodes_) - 1) - 1, 0));
}

std::size_t Slope::piece_at(double range) const {
  const auto after = std::ranges::upper_bound(pieces_, range, {}, &Piece::start) - pieces_.begin();
  return std::max<std::ptrdiff_t>(after - 1, 0);
}

Slope::Stencil Slope::stencil(const Piece& piece, double range) const {
  const double depth = piece.depth + piece.gradient * (range - piece.start);
  const int size = static_cast<int>(nodes_.size());
  const int count = std::min(size, kStencil);
  Stencil found{
      .first = std::clamp(piece.cell - 1, 0, size - count), .count = count, .weights = {}};
  const double* nodes = &nodes_[found.first];
  for (int i = 0; i < count; ++i) {
    double above = 1;
    double below = 1;
    for (int j = 0; j < count; ++j) {
      if (j == i) continue;
      above *= depth - nodes[j];
      below *= nodes[i] - nodes[j];
    }
    found.weights[i] = above / below;
  }
  return found;
}

Slope::Stencil Slope::at(double range) const { return stencil(pieces_[piece_at(range)], range); }

// Gauss's rule of two points is exact for a cubic.
void Slope::add(const Piece& piece, double end, std::span<double> lengths) const {
  const double half = (end - piece.start) / 2;
  for (const double side : {-std::numbers::inv_sqrt3, std::numbers::inv_sqrt3}) {
    const Stencil there = stencil(piece, piece.start + half * (1 + side));
    for (int i = 0; i < there.count; ++i) lengths[there.first + i] += half * there.weights[i];
  }
}

double Slope::integrate(double range, std::span<double> lengths) const {
  const std::size_t index = piece_at(range);
  const Piece& piece = pieces_[index];
  std::copy_n(&lengths_[index * nodes_.size()], nodes_.size(), lengths.begin());
  add(piece, range, lengths);
  if (nodes_.size() == 1) return 0;
  const double least =
      std::min(piece.highest, piece.depth + piece.gradient * (range - piece.start));
  const int cell = cell_of(least);
  return cell + (nodes_[cell] - least) / (nodes_[cell] - nodes_[cell + 1]);
}

}  // namespace geoacoustic
