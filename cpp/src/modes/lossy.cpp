#include "modes/lossy.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

#include "geoacoustic/sediment.hpp"

namespace geoacoustic {
namespace {

struct Motion {
  Complex p, v;

  Motion operator+(const Motion& other) const { return {.p = p + other.p, .v = v + other.v}; }
  Motion operator*(Complex factor) const { return {.p = p * factor, .v = v * factor}; }
  [[nodiscard]] double size() const { return std::sqrt(std::norm(p) + std::norm(v)); }
};

// A slab's matrix and its derivatives, all divided by exp(growth).
class Crossing {
 public:
  Crossing(double phase, double density, Complex vertical)
      : heavy_(phase * density), light_(phase / density), vertical_(vertical) {
    const Complex x = phase * phase * vertical;
    if (std::norm(x) < 1e-4) {
      cosine_ = 1.0 + x * (-1 / 2.0 + x * (1 / 24.0 + x * (-1 / 720.0 + x / 40320.0)));
      sine_ = 1.0 + x * (-1 / 6.0 + x * (1 / 120.0 + x * (-1 / 5040.0 + x / 362880.0)));
      sine_slope_ = -1 / 6.0 + x * (1 / 60.0 + x * (-1 / 1680.0 + x / 90720.0));
    } else {
      Complex root = std::sqrt(x);
      if (root.imag() < 0) root = -root;
      growth_ = root.imag();
      const Complex rising = std::polar(1.0, -root.real());
      const Complex falling = std::conj(rising) * std::exp(-2 * growth_);
      const Complex inverse = std::conj(root) / std::norm(root);
      cosine_ = (rising + falling) / 2.0;
      sine_ = (rising - falling) * Complex(0, 0.5) * inverse;
      sine_slope_ = (cosine_ - sine_) * inverse * inverse / 2.0;
    }
    sine_slope_ *= phase * phase;
    cosine_slope_ = -sine_ * (phase * phase / 2);
  }

  [[nodiscard]] double growth() const { return growth_; }
  [[nodiscard]] Motion operator()(const Motion& m) const {
    return {.p = cosine_ * m.p + heavy_ * sine_ * m.v,
            .v = cosine_ * m.v - light_ * vertical_ * sine_ * m.p};
  }
  [[nodiscard]] Motion by_excess(const Motion& m) const {
    return {.p = cosine_slope_ * m.p + heavy_ * sine_slope_ * m.v,
            .v = cosine_slope_ * m.v - light_ * (vertical_ * sine_slope_ + sine_) * m.p};
  }
  [[nodiscard]] Motion by_log_phase(const Motion& after) const {
    return {.p = heavy_ * after.v, .v = -light_ * vertical_ * after.p};
  }

 private:
  double heavy_, light_;
  Complex vertical_, cosine_, sine_, cosine_slope_, sine_slope_;
  double growth_ = 0;
};

// A solution at one depth: `at` times exp(log_size). Its Wronskian with its own derivative in e
// is k0 times the integral of p^2 / density over all that it has crossed.
struct Station {
  Motion at, by_eigenvalue;
  double log_size = 0;

  [[nodiscard]] Station across(const Crossing& crossing) const {
    const Motion next = crossing(at);
    const double size = std::max(next.size(), 1e-100);
    return {.at = next * (1 / size),
            .by_eigenvalue = (crossing(by_eigenvalue) + crossing.by_excess(at)) * (1 / size),
            .log_size = log_size + crossing.growth() + std::log(size)};
  }
  [[nodiscard]] Complex integral() const { return at.v * by_eigenvalue.p - at.p * by_eigenvalue.v; }
};

}  // namespace

LossyGuide::LossyGuide(const Staircase& water, Seabed seabed, double frequency)
    : k0_(2 * std::numbers::pi * frequency / water.reference_speed),
      reference_speed_(water.reference_speed) {
  const double unit = reference_speed_ * reference_speed_;
  for (std::size_t i = seabed.size(); i-- > 0;) {
    const auto [squared, slope] = slowness(seabed[i], frequency);
    const double speed = at_frequency(seabed[i], frequency).cp;
    slabs_.push_back({.thickness = seabed[i].thickness,
                      .density = seabed[i].density / water.density,
                      .lossless = unit / (speed * speed) - 1,
                      .added = (squared - 1 / (speed * speed)) * unit,
                      .dispersion = slope * unit});
  }
  for (const auto& slab : water.slabs) {
    slabs_.push_back({.thickness = slab.thickness,
                      .density = 1,
                      .lossless = slab.excess,
                      .added = 0,
                      .dispersion = 0});
  }
}

LossyGuide::Mismatch LossyGuide::shoot(Complex decay, double loss) const {
  const Slab& base = slabs_.front();
  const Complex e = -base.lossless - loss * base.added - decay * decay;
  Motion at{.p = 1, .v = decay / base.density};
  Motion by_decay{.p = 0, .v = 1 / base.density};
  Motion by_loss{};
  Motion by_log_frequency{};
  for (const Slab& slab : std::span(slabs_).subspan(1)) {
    const Crossing crossing(k0_ * slab.thickness, slab.density,
                            slab.lossless + loss * slab.added + e);
    const Motion by_excess = crossing.by_excess(at);
    at = crossing(at);
    by_decay = crossing(by_decay) + by_excess * (-2.0 * decay);
    by_loss = crossing(by_loss) + by_excess * (slab.added - base.added);
    by_log_frequency = crossing(by_log_frequency) + crossing.by_log_phase(at) +
                       by_excess * (slab.dispersion - base.dispersion);
    const double size = std::norm(at.p) + std::norm(at.v) + std::norm(by_decay.p);
    if (size > 1e-40 && size < 1e40) continue;
    for (Motion* motion : {&at, &by_decay, &by_loss, &by_log_frequency}) {
      *motion = *motion * (1 / std::sqrt(size));
    }
  }
  return {.value = at.p,
          .by_decay = by_decay.p,
          .by_loss = by_loss.p,
          .by_log_frequency = by_log_frequency.p};
}

Complex LossyGuide::predict(Complex decay, double loss, double step) const {
  const Mismatch here = shoot(decay, loss);
  const Complex change = -step * here.by_loss / here.by_decay;
  // Away from cut-off it is the eigenvalue, and so the decay's square, that moves linearly.
  return std::abs(change) < 0.3 * std::abs(decay) ? decay * std::sqrt(1.0 + 2.0 * change / decay)
                                                  : decay + change;
}

bool LossyGuide::polish(Complex& decay, double loss) const {
  double last = std::numeric_limits<double>::infinity();
  for (int pass = 0; pass < 12; ++pass) {
    const Mismatch here = shoot(decay, loss);
    const Complex step = here.value / here.by_decay;
    decay -= step;
    const double size = std::abs(step);
    if (size < 1e-12) return true;
    if (!(size < 0.4 * last)) return false;
    last = size;
  }
  return false;
}

// All modes advance together, and a step stands only if each root ends much nearer to its own
// prediction than to any other's. So no two can fall on the same root.
std::vector<Complex> LossyGuide::follow(std::span<const double> eigenvalues) const {
  std::vector<Complex> decays;
  for (const double e : eigenvalues) {
    decays.emplace_back(std::sqrt(std::max(-slabs_.front().lossless - e, 1e-24)));
  }
  if (std::ranges::all_of(slabs_, [](const Slab& slab) { return std::abs(slab.added) < 1e-15; })) {
    return decays;
  }
  std::vector<Complex> predicted(decays.size());
  std::vector<Complex> found(decays.size());
  int refusals = 0;
  for (double loss = 0, step = 1; loss < 1;) {
    step = std::min(step, 1 - loss);
    const bool forced = step < 1e-9 || refusals > 300;  // roots that coincide cannot be told apart
    for (std::size_t i = 0; i < decays.size(); ++i) predicted[i] = predict(decays[i], loss, step);
    bool safe = true;
    for (std::size_t i = decays.size(); i-- > 0 && (safe || forced);) {
      found[i] = predicted[i];
      safe = polish(found[i], loss + step);
      // The last root has a leaky neighbour that is not followed, so its own step bounds it too.
      const double moved = std::abs(found[i] - predicted[i]);
      safe &= moved <= 0.5 * std::abs(predicted[i] - decays[i]) + 1e-7;
      for (std::size_t j = 0; j < decays.size(); ++j) {
        safe &= j == i || std::norm(predicted[j] - predicted[i]) >= 16 * moved * moved;
      }
    }
    if (safe || forced) {
      decays = found;
      loss += step;
      step *= 2;
    } else {
      step /= 3;
      ++refusals;
    }
  }
  return decays;
}

Complex LossyGuide::wavenumber(Complex decay) const {
  return k0_ * std::sqrt(1 + slabs_.front().lossless + slabs_.front().added + decay * decay);
}

double LossyGuide::group_speed(Complex decay) const {
  const Mismatch here = shoot(decay, 1);
  const Complex cosine = wavenumber(decay) / k0_;
  const Complex drift =
      slabs_.front().dispersion - 2.0 * decay * here.by_log_frequency / here.by_decay;
  return reference_speed_ / (cosine + drift / (2.0 * cosine)).real();
}

// Shooting is accurate only while the mode grows. So the solutions from the surface and from the
// half-space are joined where their product is largest.
void LossyGuide::shape(Complex decay, std::span<const double> depths,
                       std::span<Complex> values) const {
  const Slab& base = slabs_.front();
  const Complex e = -base.lossless - base.added - decay * decay;
  const auto crossing = [&](const Slab& slab, double thickness) {
    return Crossing(k0_ * thickness, slab.density, slab.lossless + slab.added + e);
  };
  // Station i lies on top of slab i.
  const std::size_t count = slabs_.size();
  std::vector<Station> rising(count);
  std::vector<Station> sinking(count);
  std::vector<double> tops(count);
  rising.front() = {.at = {.p = 1, .v = decay / base.density},
                    .by_eigenvalue = {.p = 0, .v = -0.5 / (decay * base.density)}};
  sinking.back() = {.at = {.p = 0, .v = 1}, .by_eigenvalue = {}};
  for (std::size_t i = 1, j = count - 1; i < count; ++i, --j) {
    rising[i] = rising[i - 1].across(crossing(slabs_[i], slabs_[i].thickness));
    sinking[j - 1] = sinking[j].across(crossing(slabs_[j], slabs_[j].thickness));
    tops[j - 1] = tops[j] + slabs_[j].thickness;
  }
  std::size_t join = 0;
  const auto strength = [&](std::size_t i) { return rising[i].log_size + sinking[i].log_size; };
  for (std::size_t i = 1; i < count; ++i) join = strength(i) > strength(join) ? i : join;
  const Motion& up = rising[join].at;
  const Motion& down = sinking[join].at;
  const Complex match =
      (down.p * std::conj(up.p) - down.v * std::conj(up.v)) / std::pow(up.size(), 2);
  const Complex scale =
      std::sqrt(k0_ / (sinking[join].integral() + match * match * rising[join].integral()));

  for (std::size_t at = 0; at < depths.size(); ++at) {
    const double depth = depths[at];
    const auto i = static_cast<std::size_t>(
        std::ranges::partition_point(tops, [&](double top) { return top > depth; }) - tops.begin());
    if (i == 0) {
      values[at] =
          scale * match * std::exp(-k0_ * decay * (depth - tops[0]) - rising[join].log_size);
    } else if (i <= join) {
      const Station there = rising[i - 1].across(crossing(slabs_[i], tops[i - 1] - depth));
      values[at] = scale * match * there.at.p * std::exp(there.log_size - rising[join].log_size);
    } else {
      const Station there = sinking[i].across(crossing(slabs_[i], depth - tops[i]));
      values[at] = scale * there.at.p * std::exp(there.log_size - sinking[join].log_size);
    }
  }
}

}  // namespace geoacoustic
