// Sound obeys equations that are linear in 1 / density and in the compliance 1 / (density cp^2).
// To first order, a change in either reflects as the integral of its slope against a smooth
// function of depth. So each rises in steps at Gauss's points, by its slope times Gauss's weights,
// and that integral needs only about 1.6 steps to a wavelength of two-way path. Being a real stack
// of layers, it is as stable as any, and keeps Sturm's count of the modes exact.
// The equations also hold the density itself, whose mean no steps can match at the same time. That
// error only scales the vertical wavenumber. One in 1 / density would grow towards grazing.
#include "sediment/gradient.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "geoacoustic/sediment.hpp"
#include "numerics/legendre.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr int kMostInPanel = static_cast<int>(kMostLegendrePoints);
constexpr double kPanelExcess = 1.3;   // several panels need more points than one of their length
constexpr double kSlowestWave = 1400;  // m/s: an evanescent wave varies as fast as one in water
constexpr double kLinearShape = 1e-6;
constexpr double kEchoShare = 16;  // a change in the logarithms, over the error that it can give
// Errors of second order in the steps, times their number squared and to the fourth.
constexpr double kDensityRipple = 0.04;
constexpr double kSpeedRipple = 0.03;

void require_few(double layers) {
  require(layers <= 1e6,
          "the gradients need more than a million steps. Check the units (Hz, m, 1/s)");
}

struct Local {
  double lightness, compliance;  // the first is one over the density
};

// A layer's profile against x, which runs from 0 at its top to 1 at its foot.
class Profile {
 public:
  explicit Profile(const Medium& layer)
      : layer_(layer),
        density_rise_(layer.density_gradient * layer.thickness),
        speed_rise_(layer.cp_gradient * layer.thickness),
        curved_(std::abs(layer.density_shape) > kLinearShape),
        whole_(curved_ ? -std::expm1(-layer.density_shape) : 1),
        top_(compliance(layer.density, layer.cp)),
        foot_(compliance(layer.density + density_rise_, layer.cp + speed_rise_)) {}

  struct Point {
    Local value, slope;
  };
  [[nodiscard]] Point at(double x) const {
    const double left = curved_ ? std::expm1(-layer_.density_shape * x) : 0;
    const double share = curved_ ? -left / whole_ : x;
    const double rate = curved_ ? layer_.density_shape * (1 + left) / whole_ : 1;
    const double density = layer_.density + density_rise_ * share;
    const double lightness = 1 / density;
    const double heavier = density_rise_ * rate * lightness;
    Point point{.value = {.lightness = lightness, .compliance = std::lerp(top_, foot_, share)},
                .slope = {.lightness = -heavier * lightness, .compliance = (foot_ - top_) * rate}};
    if (layer_.dispersive()) return point;  // Wood's law: the compliance is linear in porosity too
    const double speed = layer_.cp + speed_rise_ * x;
    point.value.compliance = compliance(density, speed);
    point.slope.compliance = -point.value.compliance * (heavier + 2 * speed_rise_ / speed);
    return point;
  }

  [[nodiscard]] Medium medium(const Local& local, double thickness) const {
    Medium made = layer_;
    made.thickness = thickness;
    made.density = layer_.density_gradient == 0 ? layer_.density : 1 / local.lightness;
    made.cp = std::sqrt(local.lightness / local.compliance);
    if (made.dispersive()) made.dispersion.suspension_speed *= made.cp / layer_.cp;
    made.cp_gradient = made.density_gradient = made.density_shape = 0;
    return made;
  }

  // Calls emit(place, values below it) for each step of a panel.
  template <class Emit>
  void descend(int panel, int panels, int steps, Emit emit) const {
    const auto rule = legendre_rule(steps / panels);
    const double width = 1.0 / panels;
    std::array<Local, kMostLegendrePoints> slopes;
    Local here = at(panel * width).value;
    // What the rule misses of the whole change is shared among the steps.
    Local missed = at((panel + 1) * width).value;
    missed = {.lightness = missed.lightness - here.lightness,
              .compliance = missed.compliance - here.compliance};
    for (std::size_t i = 0; i < rule.size(); ++i) {
      slopes[i] = at((panel + rule[i].position) * width).slope;
      missed.lightness -= slopes[i].lightness * width * rule[i].weight;
      missed.compliance -= slopes[i].compliance * width * rule[i].weight;
    }
    for (std::size_t i = 0; i < rule.size(); ++i) {
      here.lightness += (slopes[i].lightness * width + missed.lightness) * rule[i].weight;
      here.compliance += (slopes[i].compliance * width + missed.compliance) * rule[i].weight;
      emit((panel + rule[i].position) * width, here);
    }
  }

 private:
  static double compliance(double density, double speed) { return 1 / (density * speed * speed); }

  const Medium& layer_;
  double density_rise_, speed_rise_;
  bool curved_;
  double whole_, top_, foot_;
};

int panels_for(int steps) { return (steps + kMostInPanel - 1) / kMostInPanel; }

}  // namespace

int steps_within(int most) {
  return most <= kMostInPanel ? most : most / kMostInPanel * kMostInPanel;
}

int gradient_steps(const Medium& layer, double frequency, double tolerance) {
  if (!layer.graded()) return 0;
  const double slowest = layer.cp + std::min(0.0, layer.cp_gradient * layer.thickness);
  const double lightest = layer.density + std::min(0.0, layer.density_gradient * layer.thickness);
  require(slowest > 0 && lightest > 0, "a gradient must keep cp and the density above zero");
  const double heavier = std::abs(layer.density_gradient) * layer.thickness / lightest;
  const double faster = 2 * std::abs(layer.cp_gradient) * layer.thickness / slowest;
  const double wave =
      std::min({slowest, kSlowestWave, heavier > 0 && layer.elastic() ? layer.cs : slowest});
  const double bend = std::abs(layer.density_shape);
  const double phase = 2 * std::numbers::pi * frequency * layer.thickness / wave + bend / 2;
  // The first-order error is a Bessel function of the phase, whose order is twice the steps.
  const double digits = std::log10(std::max((heavier + faster) / (kEchoShare * tolerance), 1.0));
  const double first = (phase + 1.8 * std::cbrt(digits * digits * phase)) / 2;
  const double path = std::max(phase, 1.0);
  const double steps =
      std::max({1.0, first > kMostInPanel ? kPanelExcess * first : first,
                heavier * std::sqrt(kDensityRipple * (1 + bend / 4) * path / tolerance),
                std::sqrt(faster * path * std::sqrt(kSpeedRipple * path / tolerance))});
  require_few(steps);
  const int count = static_cast<int>(std::ceil(steps));
  const int panels = panels_for(count);
  return (count + panels - 1) / panels * panels;
}

void append_steps(const Medium& layer, int steps, std::vector<Medium>& layers) {
  const Profile profile(layer);
  if (steps == 0) {
    layers.push_back(layer.graded() ? profile.medium(profile.at(0.5).value, layer.thickness)
                                    : layer);
    return;
  }
  double top = 0;
  Local above = profile.at(0).value;
  const auto emit = [&](double place, const Local& below) {
    layers.push_back(profile.medium(above, (place - top) * layer.thickness));
    top = place;
    above = below;
  };
  for (int panel = 0; panel < panels_for(steps); ++panel) {
    profile.descend(panel, panels_for(steps), steps, emit);
  }
  emit(1, above);
}

Medium step_of(const Medium& layer, int index, int steps) {
  const Profile profile(layer);
  const int panels = panels_for(steps);
  const int each = steps / panels;
  const auto place = [&](int step) {
    if (step < 0 || step == steps) return step < 0 ? 0.0 : 1.0;
    const int panel = step / each;
    return (panel + legendre_rule(each)[step % each].position) / panels;
  };
  Local own = profile.at(0).value;
  if (index > 0) {
    int left = (index - 1) % each;
    profile.descend((index - 1) / each, panels, steps, [&](double /*place*/, const Local& below) {
      if (left-- == 0) own = below;
    });
  }
  return profile.medium(own, (place(index) - place(index - 1)) * layer.thickness);
}

Medium medium_within(const Medium& layer, double depth) {
  if (!layer.graded() || !(layer.thickness > 0)) return layer;
  const Profile profile(layer);
  return profile.medium(profile.at(depth / layer.thickness).value, layer.thickness);
}

Seabed without_gradients(Seabed seabed, double frequency, double tolerance,
                         std::vector<Medium>& storage) {
  if (!has_gradients(seabed)) return seabed;
  storage.clear();
  for (const Medium& layer : seabed.first(seabed.size() - 1)) {
    append_steps(layer, gradient_steps(layer, frequency, tolerance), storage);
    require_few(static_cast<double>(storage.size()));
  }
  storage.push_back(seabed.back());
  return storage;
}

}  // namespace geoacoustic
