#include "mcmc/langevin.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "numerics/algebra.hpp"

namespace geoacoustic {
namespace {

// The prior is a box, not a Gaussian: steps as wide as it is would mostly leave it.
constexpr double kPriorStiffening = 4;
constexpr double kUniform = 12;  // the inverse variance of a coordinate that fills its bounds
constexpr double kDelayPrecision = 200;  // a deviation of 7% of the delay to the greatest depth
// An echo's phase turns quickly with a delay. Guided waves cross a layer at grazing angles, and
// stay linear in its delay for this many times as far, beside the other parameters.
constexpr double kGuidedDelayReach = 5;
constexpr double kFloatRounding = 2e-6;     // of the derivatives, which could make H indefinite
constexpr double kPinning = 1e8;            // times a parameter's own curvature
constexpr std::size_t kFactorsPerLog = 16;  // of the determinant, whose product cannot overflow

double pull(double size) { return 1 - std::sqrt(1 - size * size); }

}  // namespace

std::span<const Variation> LocalGaussian::vary(const Space& space, const State& state, Held held) {
  const Prior& prior = space.prior();
  const auto free = prior.free_properties();
  held_ = held;
  variations_.clear();
  const auto add = [&](std::size_t i, const Medium& uniform, const Coordinates& x,
                       const Transition& transition) {
    const bool smooth = i == 0 && !space.transition().empty();
    variations_.push_back(
        {.index = i, .medium = smooth ? prior.transition_layer(uniform, x, transition) : uniform});
  };
  for (const std::size_t parameter : space.transition()) {
    Transition changed = state.transition;
    changed[parameter] += kProbe;
    add(0, state.media[0], state.x[0], changed);
  }
  for (std::size_t i = 0; i < state.media.size(); ++i) {
    for (const std::size_t property : free.first(i == held.properties ? 0 : free.size())) {
      Coordinates x = state.x[i];
      x[property] += kProbe;
      Medium changed = prior.medium(x);
      changed.thickness = state.delay(i) / space.vertical_slowness(changed);
      add(i, changed, x, state.transition);
    }
    if (i == state.interfaces() || i == held.delay) continue;
    Medium thicker = state.media[i];
    thicker.thickness += kProbe / state.vertical_slowness[i];
    add(i, thicker, state.x[i], state.transition);
  }
  curvature_.reset(variations_.size() + state.unknowns.size());
  return variations_;
}

bool LocalGaussian::fit(const Space& space, const State& state, double beta, double damping,
                        std::span<const double> pins) {
  const Prior& prior = space.prior();
  const auto free = prior.free_properties();
  const std::size_t n = curvature_.gradient.size();
  stride_ = padded<double>(n + 1);
  factor_.assign(n * stride_, 0);
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j <= i; ++j)
      factor_[j * stride_ + i] = beta * curvature_.matrix[i * n + j];
    factor_[i * stride_ + i] *= 1 + kFloatRounding;
    factor_[i * stride_ + n] = beta * curvature_.gradient[i];
  }
  const double delay_reach = space.sees_echoes() ? 1 : kGuidedDelayReach;
  const auto transition = space.transition();
  for (std::size_t i = 0; i < transition.size(); ++i) {
    factor_[i * stride_ + i] += (kPriorStiffening + damping) * kUniform;
    if (transition[i] == kShape) continue;
    // The rise from the seafloor to the foot has a deviation as large as its mean.
    const double precision = kPriorStiffening / std::pow(prior.rise(transition[i]), 2);
    factor_[i * stride_ + i] += precision;
    if (held_.properties == 0) continue;
    const std::size_t foot =
        transition.size() + (std::ranges::find(free, transition[i]) - free.begin());
    factor_[i * stride_ + foot] -= precision;
    factor_[foot * stride_ + foot] += precision;
  }
  for (std::size_t i = 0, at = transition.size(); i < state.media.size(); ++i) {
    const std::size_t varied = i == held_.properties ? 0 : free.size();
    for (std::size_t a = 0; a < varied; ++a) {
      for (std::size_t b = a; b < varied; ++b) {
        factor_[(at + a) * stride_ + at + b] +=
            kPriorStiffening * prior.precision(free[a], free[b]) +
            (a == b ? damping * kUniform : 0);
      }
    }
    at += varied;
    if (i == state.interfaces() || i == held_.delay) continue;
    // A layer keeps most of its thickness, and an unseen interface moves only so far.
    factor_[at * stride_ + at] += damping / (delay_reach * delay_reach) *
                                  (kUniform / (state.delay(i) * state.delay(i)) + kDelayPrecision);
    ++at;
  }
  for (std::size_t i = variations_.size(); i < n; ++i) {
    factor_[i * stride_ + i] += (kPriorStiffening + damping) * kUniform;
  }
  for (std::size_t i = 0; i < pins.size(); ++i) {
    if (std::isnan(pins[i])) continue;
    const double stiffness = kPinning * factor_[i * stride_ + i];
    factor_[i * stride_ + i] += stiffness;
    factor_[i * stride_ + n] += stiffness * pins[i];
  }
  algebra_kernels().factorise(factor_.data(), static_cast<int>(n),
                              static_cast<std::ptrdiff_t>(stride_));
  log_determinant_ = 0;
  double product = 1;
  for (std::size_t i = 0; i < n; ++i) {
    product *= factor_[i * stride_ + i];
    if ((i + 1) % kFactorsPerLog == 0 || i + 1 == n)
      log_determinant_ += std::log(std::exchange(product, 1));
  }
  return std::isfinite(log_determinant_);
}

double LocalGaussian::whiten(std::size_t i, std::size_t from,
                             const std::vector<double>& step) const {
  const double* row = &factor_[i * stride_];
  return std::transform_reduce(row + from, row + step.size(), step.data() + from, 0.0);
}

const double* LocalGaussian::propose(double size, Random& random) {
  const std::size_t n = curvature_.gradient.size();
  const double drift = pull(size);
  step_.resize(n);
  log_forward_ = log_determinant_;
  for (std::size_t i = n; i-- > 0;) {
    const double* row = &factor_[i * stride_];
    const double noise = random.normal();
    log_forward_ -= noise * noise / 2;
    step_[i] = (drift * row[n] + size * noise - whiten(i, i + 1, step_)) / row[i];
  }
  return step_.data();
}

const double* LocalGaussian::peak() {
  const std::size_t n = curvature_.gradient.size();
  step_.resize(n);
  for (std::size_t i = n; i-- > 0;) {
    step_[i] = (factor_[i * stride_ + n] - whiten(i, i + 1, step_)) / factor_[i * stride_ + i];
  }
  return step_.data();
}

double LocalGaussian::log_ratio(const LocalGaussian& end, double size) const {
  const std::size_t n = step_.size();
  const double drift = pull(size);
  double squares = 0;
  for (std::size_t i = 0; i < n; ++i) {
    const double miss = end.whiten(i, i, step_) + drift * end.factor_[i * stride_ + n];
    squares += miss * miss;
  }
  return end.log_determinant_ - squares / (2 * size * size) - log_forward_;
}

}  // namespace geoacoustic
