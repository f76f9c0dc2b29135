#include "reflection/levin.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <utility>

namespace geoacoustic {
namespace {

constexpr std::size_t kN = kPanelNodes;
constexpr double kContourDepth = 2;  // shallow, since growth magnifies the interpolation error

template <class T>
using Row = std::array<T, kN>;

// Polynomials through the roots of the Chebyshev polynomial of degree kN.
struct Chebyshev {
  Row<double> points{};
  Row<double> barycentric{};
  Row<Row<double>> derivative{};

  static double angle(std::size_t i) {
    return std::numbers::pi * (static_cast<double>(i) + 0.5) / kN;
  }

  Chebyshev() {
    for (std::size_t i = 0; i < kN; ++i) {
      points[i] = -std::cos(angle(i));
      barycentric[i] = (i % 2 == 0 ? 1 : -1) * std::sin(angle(i));
    }
    for (std::size_t i = 0; i < kN; ++i) {
      for (std::size_t j = 0; j < kN; ++j) {
        if (i == j) continue;
        derivative[i][j] = barycentric[j] / barycentric[i] / (points[i] - points[j]);
        derivative[i][i] -= derivative[i][j];
      }
    }
  }

  // Each point's Lagrange polynomial at x.
  [[nodiscard]] Row<double> basis(double x) const {
    Row<double> values{};
    double sum = 0;
    for (std::size_t i = 0; i < kN; ++i) {
      sum += values[i] = barycentric[i] / (x == points[i] ? 1e-300 : x - points[i]);
    }
    for (double& value : values) value /= sum;
    return values;
  }

  // The size of the two highest coefficients: an estimate of the interpolation error.
  static double tail(const Complex* values) {
    Complex last = 0;
    Complex second = 0;
    for (std::size_t i = 0; i < kN; ++i) {
      last += values[i] * std::cos((kN - 1) * angle(i));
      second += values[i] * std::cos((kN - 2) * angle(i));
    }
    return (std::abs(last) + std::abs(second)) * 2 / kN;
  }
};

const Chebyshev& chebyshev() {
  static const Chebyshev instance;
  return instance;
}

Complex point_on(const Panel& panel, double x) {
  return panel.from + (panel.to - panel.from) * ((x + 1) / 2);
}

// Gaussian elimination with partial pivoting. The last column is the right side, then the answer.
void solve(std::array<std::array<Complex, 2 * kN + 1>, 2 * kN>& rows) {
  constexpr std::size_t kSize = 2 * kN;
  for (std::size_t i = 0; i < kSize; ++i) {
    std::swap(rows[i], *std::max_element(rows.begin() + i, rows.end(), [i](auto& a, auto& b) {
                return std::norm(a[i]) < std::norm(b[i]);
              }));
    const Complex inverse = 1.0 / rows[i][i];
    for (std::size_t k = i; k <= kSize; ++k) rows[i][k] *= inverse;
    for (std::size_t j = i + 1; j < kSize; ++j) {
      const Complex factor = rows[j][i];
      for (std::size_t k = i; k <= kSize; ++k) rows[j][k] -= factor * rows[i][k];
    }
  }
  for (std::size_t i = kSize; i-- > 0;) {
    for (std::size_t j = 0; j < i; ++j) rows[j][kSize] -= rows[j][i] * rows[i][kSize];
  }
}

// Weights v at a piece's points, such that the integral of f w0 is the sum of v f.
// w = exp(i q z) (J0, J1) obeys w' = A w. If p' + A^T p = (f, 0), the integral is [p . w] between
// the ends (Levin 1996). p varies slowly, so collocate it as a polynomial; the transposed system
// then gives the weights for every f at once.
Row<Complex> collocate(const Path& path, const Panel& piece) {
  const Chebyshev& grid = chebyshev();
  const Complex half = (piece.to - piece.from) / 2.0;
  const BesselPair start = path.oscillation(piece.from, vertical_slowness(piece.from));
  const BesselPair end = path.oscillation(piece.to, vertical_slowness(piece.to));
  const Row<double> at_start = grid.basis(-1);
  const Row<double> at_end = grid.basis(1);
  std::array<std::array<Complex, 2 * kN + 1>, 2 * kN> rows{};
  for (std::size_t i = 0; i < kN; ++i) {
    for (std::size_t j = 0; j < kN; ++j) rows[i][j] = rows[kN + i][kN + j] = grid.derivative[j][i];
    const Complex s = point_on(piece, grid.points[i]);
    const Complex descent = Complex(0, -path.height) * s / vertical_slowness(s);
    rows[i][i] += half * descent;
    rows[i][kN + i] = -half * path.range;
    rows[kN + i][i] = half * path.range;
    rows[kN + i][kN + i] += half * (descent - 1.0 / s);
    rows[i].back() = at_end[i] * end.j0 - at_start[i] * start.j0;
    rows[kN + i].back() = at_end[i] * end.j1 - at_start[i] * start.j1;
  }
  solve(rows);
  Row<Complex> weights;
  for (std::size_t i = 0; i < kN; ++i) weights[i] = rows[i].back() * half;
  return weights;
}

// The same weights for a piece that hardly oscillates, where collocation is singular: Fejer's rule.
Row<Complex> integrate_directly(const Path& path, const Panel& piece) {
  static const Row<double> fejer = [] {
    Row<double> weights{};
    for (std::size_t i = 0; i < kN; ++i) {
      weights[i] = 1.0 / kN;
      for (int m = 2; std::cmp_less_equal(m, kN); m += 2) {
        weights[i] -= 2.0 / kN * std::cos(m * Chebyshev::angle(i)) / (m * m - 1);
      }
    }
    return weights;
  }();
  Row<Complex> weights;
  for (std::size_t i = 0; i < kN; ++i) {
    const Complex s = point_on(piece, chebyshev().points[i]);
    weights[i] = fejer[i] * (piece.to - piece.from) * path.oscillation(s, vertical_slowness(s)).j0;
  }
  return weights;
}

// Adds the part of a panel's weights that comes from x in [low, high]. p is smooth only away from
// the origin, the branch point and the stationary point, so pieces shrink towards those. R_p is
// interpolated onto the pieces, which therefore cost no nodes.
void add_piece(const Path& path, const Panel& panel, double low, double high, Complex* weights) {
  const Panel piece{.from = point_on(panel, low), .to = point_on(panel, high)};
  const Complex middle = (piece.from + piece.to) / 2.0;
  const double length = std::abs(piece.to - piece.from);
  const double stationary = path.range / std::hypot(path.range, path.height);
  const double phase = length * path.range + path.height * std::abs(vertical_slowness(piece.to) -
                                                                    vertical_slowness(piece.from));
  const bool gentle = phase < 8;
  const double clearance =
      gentle ? std::abs(middle - 1.0)
             : std::min({std::abs(middle - 1.0), std::abs(middle), std::abs(middle - stationary)});
  if (clearance < 1.5 * length) {
    add_piece(path, panel, low, (low + high) / 2, weights);
    add_piece(path, panel, (low + high) / 2, high, weights);
    return;
  }
  const Row<Complex> local = gentle ? integrate_directly(path, piece) : collocate(path, piece);
  for (std::size_t i = 0; i < kN; ++i) {
    const double x = chebyshev().points[i];
    const Complex s = point_on(piece, x);
    const Complex weight = local[i] * s / vertical_slowness(s);
    const Row<double> basis = chebyshev().basis(low + (high - low) * (x + 1) / 2);
    for (std::size_t j = 0; j < kN; ++j) weights[j] += weight * basis[j];
  }
}

Rule nodes_of(std::span<const Panel> panels) {
  Rule rule{.quadrature = Quadrature::kLevin, .vertical = {}, .weights = {}};
  for (const Panel& panel : panels) {
    for (const double x : chebyshev().points) {
      rule.vertical.push_back(vertical_slowness(point_on(panel, x)));
    }
  }
  return rule;
}

bool resolved(const Sommerfeld& integral, const PanelTarget& target, const Panel& panel) {
  const double allowed =
      target.error / std::exp(std::max(integral.growth(panel.from), integral.growth(panel.to)));
  if (target.singular_from) {
    // Interpolation converges at the rate of the largest ellipse that holds no singularity.
    const Complex middle = point_on(panel, 0);
    const Complex x =
        (std::max(middle.real(), *target.singular_from) - middle) / (panel.to - middle);
    const double axis = (std::abs(x - 1.0) + std::abs(x + 1.0)) / 2;
    if (std::exp(-std::acosh(axis) * kN) > allowed) return false;
  }
  const auto group = FrequencyGroup::pack(integral.water, integral.frequencies,
                                          nodes_of({&panel, 1}), false, target.error / 10);
  return std::ranges::all_of(target.seabeds, [&](Seabed seabed) {
    const std::vector<Complex> values = group->coefficients(seabed);
    return Chebyshev::tail(values.data()) <= allowed &&
           Chebyshev::tail(&values[values.size() - kN]) <= allowed;
  });
}

}  // namespace

std::vector<Panel> levin_panels(const Sommerfeld& integral, const PanelTarget& target) {
  const Complex corner = Complex(1, -1) * (kContourDepth / integral.reach());
  Complex end = corner;
  while (integral.growth(end) > -target.decay) end += 0.002 * end.real();
  std::vector<Panel> pending;
  if (end != corner) pending.push_back({.from = corner, .to = end});
  pending.push_back({.from = 0, .to = corner});
  std::vector<Panel> panels;
  while (!pending.empty()) {
    if ((panels.size() + pending.size()) * kN > target.max_nodes) return {};
    const Panel panel = pending.back();
    pending.pop_back();
    if (resolved(integral, target, panel)) {
      panels.push_back(panel);
    } else {
      pending.push_back({.from = point_on(panel, 0), .to = panel.to});
      pending.push_back({.from = panel.from, .to = point_on(panel, 0)});
    }
  }
  return panels;
}

Rule levin_rule(const Sommerfeld& integral, const std::vector<Panel>& panels) {
  Rule rule = nodes_of(panels);
  rule.weights.resize(integral.frequencies.size() * integral.ranges.size() * rule.vertical.size());
  Complex* weights = rule.weights.data();
  for (const double frequency : integral.frequencies) {
    for (const double range : integral.ranges) {
      for (const Panel& panel : panels) {
        add_piece(integral.path(frequency, range), panel, -1, 1, weights);
        weights += kN;
      }
    }
  }
  return rule;
}

}  // namespace geoacoustic
