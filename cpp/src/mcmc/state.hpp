// A chain's seabed, in the coordinates that the moves use.
//
// Acoustic data fix each layer's vertical travel time and impedance far better than its thickness
// or speed. So the sampler's variables are the layers' delays and properties: changing a layer's
// speed changes its thickness too, and leaves the echoes from below where they were.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "geoacoustic/likelihood.hpp"
#include "geoacoustic/prior.hpp"

namespace geoacoustic {

struct State {
  std::vector<Medium> media;
  std::vector<Coordinates> x;
  std::vector<double> vertical_slowness;  // of each medium: its delay per metre
  std::vector<double> unknowns;           // the likelihood's own
  Transition transition{};
  double log_prior = 0;
  double log_likelihood = 0;

  [[nodiscard]] std::size_t interfaces() const { return media.size() - 1; }
  [[nodiscard]] double delay(std::size_t i) const {
    return media[i].thickness * vertical_slowness[i];
  }
  void set_delay(std::size_t i, double delay) { media[i].thickness = delay / vertical_slowness[i]; }
  [[nodiscard]] double impedance(std::size_t i) const {
    return media[i].density / vertical_slowness[i];
  }

  // The size of the reflection coefficient at the foot of layer i.
  [[nodiscard]] double contrast(std::size_t i) const {
    const double above = media[i].density * vertical_slowness[i + 1];
    const double below = media[i + 1].density * vertical_slowness[i];
    return std::abs(below - above) / (below + above);
  }

  // Inserts a copy of medium i after it.
  void split(std::size_t i) {
    const auto copy = [i](auto& values) {
      const auto value = values[i];
      values.insert(values.begin() + static_cast<std::ptrdiff_t>(i), value);
    };
    copy(media);
    copy(x);
    copy(vertical_slowness);
  }

  void erase(std::size_t i) {
    const auto at = static_cast<std::ptrdiff_t>(i);
    media.erase(media.begin() + at);
    x.erase(x.begin() + at);
    vertical_slowness.erase(vertical_slowness.begin() + at);
  }
};

// The media whose properties, and whose delay, a step leaves out.
struct Held {
  static constexpr auto kNone = static_cast<std::size_t>(-1);
  std::size_t properties = kNone, delay = kNone;
};

// The prior, seen in those coordinates.
class Space {
 public:
  Space(const Prior& prior, const Likelihood& likelihood)
      : prior_(&prior), slowness_(likelihood.probe().slowness), unknowns_(likelihood.unknowns()) {
    Coordinates centre;
    centre.fill(0.5);
    unit_ = 1 / (vertical_slowness(prior.medium(centre)) * prior.settings().max_depth);
  }

  [[nodiscard]] const Prior& prior() const { return *prior_; }

  [[nodiscard]] std::size_t unknowns() const { return unknowns_; }

  [[nodiscard]] std::span<const std::size_t> transition() const {
    return prior_->transition_parameters();
  }

  // The seabed that the likelihood sees: the state's own media, unless it has a transition layer.
  [[nodiscard]] Seabed seabed(const State& state, std::vector<Medium>& storage) const {
    if (transition().empty()) return state.media;
    storage = state.media;
    storage[0] = prior_->transition_layer(state.media[0], state.x[0], state.transition);
    return storage;
  }

  [[nodiscard]] bool sees_echoes() const { return slowness_ > 0; }

  // The vertical slowness, scaled so that the delay to the greatest depth is near one. The floor
  // stands in where the probing wave would be evanescent.
  [[nodiscard]] double vertical_slowness(const Medium& medium) const {
    const double cosine = slowness_ * medium.cp;
    return unit_ * std::sqrt(std::max(1 - cosine * cosine, kLeastSineSquared)) / medium.cp;
  }

  // Gives medium i new properties and keeps its delay. False if the prior excludes them.
  [[nodiscard]] bool assign(State& state, std::size_t i, const Coordinates& x) const {
    for (const std::size_t property : prior_->free_properties()) {
      if (!(x[property] >= 0 && x[property] <= 1)) return false;
    }
    const double delay = state.delay(i);
    state.x[i] = x;
    state.media[i] = prior_->medium(x);
    state.vertical_slowness[i] = vertical_slowness(state.media[i]);
    state.set_delay(i, delay);
    return prior_->admits(x, state.media[i]);
  }

  [[nodiscard]] double log_prior(const State& state) const {
    for (const double unknown : state.unknowns) {
      if (!(unknown >= 0 && unknown <= 1)) return kImpossible;
    }
    double jacobian = 1;
    for (std::size_t i = 0; i < state.interfaces(); ++i) jacobian *= state.vertical_slowness[i];
    const double layers = prior_->log_density(state.media, state.x) - std::log(jacobian);
    if (transition().empty() || !(layers > kImpossible)) return layers;
    return layers + prior_->log_transition_density(state.media[0], state.x[0], state.transition);
  }

  // Derives all else from the thicknesses and coordinates.
  void complete(State& state) const {
    state.vertical_slowness.resize(state.media.size());
    for (std::size_t i = 0; i < state.media.size(); ++i) {
      const double thickness = state.media[i].thickness;
      state.media[i] = prior_->medium(state.x[i]);
      state.media[i].thickness = thickness;
      state.vertical_slowness[i] = vertical_slowness(state.media[i]);
    }
    state.log_prior = log_prior(state);
  }

  [[nodiscard]] std::size_t dimension(std::size_t interfaces) const {
    return transition().size() + interfaces + (interfaces + 1) * prior_->free_properties().size() +
           unknowns_;
  }

  // The state as one vector: any transition's parameters; each medium's free coordinates, and then
  // its delay; last, the unknowns.
  void flatten(const State& state, double* values) const {
    for (const std::size_t i : transition()) *values++ = state.transition[i];
    for (std::size_t i = 0; i < state.media.size(); ++i) {
      for (const std::size_t property : prior_->free_properties()) *values++ = state.x[i][property];
      if (i < state.interfaces()) *values++ = state.delay(i);
    }
    std::ranges::copy(state.unknowns, values);
  }

  // The inverse of flatten(). False if the prior excludes the state.
  [[nodiscard]] bool unflatten(State& state, std::size_t interfaces, const double* values) const {
    state.media.assign(interfaces + 1, {});
    state.x.assign(interfaces + 1, {});
    state.vertical_slowness.assign(interfaces + 1, 1);
    state.unknowns.assign(unknowns_, 0);
    state.transition = {};
    if (!displace(state, values, 1)) return false;
    state.log_prior = log_prior(state);
    return state.log_prior > kImpossible;
  }

  // Adds `step` times a vector in the order of flatten(). False if the prior excludes the result.
  [[nodiscard]] bool displace(State& state, const double* direction, double step,
                              Held held = {}) const {
    for (const std::size_t i : transition()) state.transition[i] += step * *direction++;
    for (std::size_t i = 0; i < state.media.size(); ++i) {
      if (i != held.properties) {
        Coordinates x = state.x[i];
        for (const std::size_t property : prior_->free_properties()) {
          x[property] += step * *direction++;
        }
        if (!assign(state, i, x)) return false;
      }
      if (i == state.interfaces() || i == held.delay) continue;
      state.set_delay(i, state.delay(i) + step * *direction++);
    }
    for (double& unknown : state.unknowns) unknown += step * *direction++;
    return true;
  }

 private:
  static constexpr double kLeastSineSquared = 0.1;  // a grazing angle of 18 degrees

  const Prior* prior_;
  double slowness_;
  std::size_t unknowns_;
  double unit_ = 1;
};

}  // namespace geoacoustic
