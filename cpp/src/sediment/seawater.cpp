// Absorption in sea water, and curved profiles of its speed.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "geoacoustic/modes.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

// A cubic is monotone if the slopes at its ends lie between 0 and 3 times its chord's (Fritsch and
// Carlson 1980).
double monotone_slope(double slope, double chord) {
  return std::clamp(slope, std::min(0.0, 3 * chord), std::max(0.0, 3 * chord));
}

// Those of the cubic spline whose ends follow the parabolas through the outer three rows, each then
// limited to keep both its neighbouring pieces monotone.
std::vector<double> pchip_slopes(const std::vector<double>& widths,
                                 const std::vector<double>& chords) {
  const std::size_t last = widths.size();
  const auto at_end = [&](std::size_t outer, std::size_t inner) {
    const double share = widths[outer] / (widths[outer] + widths[inner]);
    return monotone_slope(chords[outer] + share * (chords[outer] - chords[inner]), chords[outer]);
  };
  std::vector<double> slopes(last + 1);
  std::vector<double> coupling(last);  // to the next slope, as Gaussian elimination leaves it
  slopes.front() = at_end(0, 1);
  slopes.back() = at_end(last - 1, last - 2);
  for (std::size_t i = 1; i < last; ++i) {
    const double above = 1 / widths[i - 1];
    const double below = 1 / widths[i];
    const double pivot = 2 * (above + below) - above * coupling[i - 1];
    coupling[i] = below / pivot;
    slopes[i] = (3 * (above * chords[i - 1] + below * chords[i]) - above * slopes[i - 1]) / pivot;
  }
  for (std::size_t i = last - 1; i > 0; --i) slopes[i] -= coupling[i] * slopes[i + 1];
  for (std::size_t i = 1; i < last; ++i) {
    slopes[i] = monotone_slope(monotone_slope(slopes[i], chords[i - 1]), chords[i]);
  }
  return slopes;
}

}  // namespace

Absorption Absorption::thorp() {
  return {.constant = 3.3e-3,
          .viscous = 3e-4,
          .boric_acid = {.strength = 0.11, .frequency = 1},
          .magnesium_sulphate = {.strength = 44, .frequency = std::sqrt(4100.0)}};
}

Absorption Absorption::francois_garrison(double temperature, double salinity, double ph,
                                         double depth) {
  require(std::abs(temperature) < 100 && salinity >= 0 && positive(ph) && depth >= 0,
          "absorption needs a temperature in degrees Celsius, a salinity, a pH and a depth");
  const double t = temperature;
  const double speed = 1412 + 3.21 * t + 1.19 * salinity + 0.0167 * depth;
  const double boric = 2.8 * std::sqrt(salinity / 35) * std::pow(10, 4 - 1245 / (t + 273));
  const double sulphate =
      8.17 * std::pow(10, 8 - 1990 / (t + 273)) / (1 + 0.0018 * (salinity - 35));
  const double pure = t < 20 ? 4.937e-4 - t * (2.59e-5 - t * (9.11e-7 - t * 1.5e-8))
                             : 3.964e-4 - t * (1.146e-5 - t * (1.45e-7 - t * 6.5e-10));
  return {.constant = 0,
          .viscous = pure * (1 - depth * (3.83e-5 - depth * 4.9e-10)),
          .boric_acid = {.strength = boric * 8.86 / speed * std::pow(10, 0.78 * ph - 5),
                         .frequency = boric},
          .magnesium_sulphate = {.strength = sulphate * 21.44 * salinity / speed * (1 + 0.025 * t) *
                                             (1 - depth * (1.37e-4 - depth * 6.2e-9)),
                                 .frequency = sulphate}};
}

double Absorption::at(double frequency) const {
  const double square = frequency * frequency * 1e-6;
  double decibels = constant + viscous * square;
  for (const Relaxation& salt : {boric_acid, magnesium_sulphate}) {
    decibels += salt.strength * square / (square + salt.frequency * salt.frequency);
  }
  return decibels * (std::numbers::ln10 / 20'000);
}

// A chord of length h lies h^2 c'' / 12 off the curve on average, so the new rows are moved by
// that. What is left averages to zero, and shifts a wavenumber only at fourth order in h.
SpeedProfile pchip_profile(const SpeedProfile& rows, double error) {
  constexpr double kMostPieces = 1000;
  require(positive(error), "a profile's error must be positive");
  if (rows.size() < 3) return rows;
  std::vector<double> widths;
  std::vector<double> chords;
  for (std::size_t i = 1; i < rows.size(); ++i) {
    widths.push_back(rows[i][0] - rows[i - 1][0]);
    chords.push_back((rows[i][1] - rows[i - 1][1]) / widths.back());
    require(positive(widths.back()) && std::isfinite(chords.back()),
            "a profile needs finite speeds at increasing depths");
  }
  const std::vector<double> slopes = pchip_slopes(widths, chords);
  SpeedProfile fine{rows.front()};
  for (std::size_t i = 0; i < widths.size(); ++i) {
    // At a share x of the way, the curve is x (1 - x) (first (1 - x) + second x) above the chord.
    const double first = (slopes[i] - chords[i]) * widths[i];
    const double second = (chords[i] - slopes[i + 1]) * widths[i];
    const std::array bends{2 * second - 4 * first, 2 * first - 4 * second};
    const double most = std::max(std::abs(bends[0]), std::abs(bends[1]));
    const double pieces = std::min(std::ceil(std::sqrt(most / (12 * error))), kMostPieces);
    const int count = most > error / 100 ? std::max(2, static_cast<int>(pieces)) : 1;
    for (int piece = 1; piece < count; ++piece) {
      const double x = static_cast<double>(piece) / count;
      fine.push_back({rows[i][0] + x * widths[i],
                      std::lerp(rows[i][1], rows[i + 1][1], x) +
                          x * (1 - x) * std::lerp(first, second, x) -
                          std::lerp(bends[0], bends[1], x) / (12.0 * count * (count - 1))});
    }
    fine.push_back(rows[i + 1]);
  }
  return fine;
}

}  // namespace geoacoustic
