// With z the residuals over their errors and b the pattern likewise, a series' innovations are
//     e[i] = ((z[i] - t b[i]) - lag (z[i - 1] - t b[i - 1])) gain,   lag = a^gap.
// Their sum of squares Q is quadratic in the offset t, and its coefficients follow for any a from
// nine sums for each distinct gap. So t is integrated in closed form, the scale under Jeffreys'
// prior, and a by Gauss's rule in arcsin(a), where its posterior has one width everywhere.
//
// Student's density is the greatest of Gaussians that give each innovation its own weight (Lange,
// Little and Taylor 1989). Reweighting finds the peak. The integral around it is that of the
// weighted Gaussian, raised to the power that gives it Student's Fisher information.
#include "geoacoustic/error_model.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "likelihood/innovations.hpp"
#include "numerics/legendre.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr double kNodeSpacing = 0.9;  // on average, in posterior deviations: errors of about 1e-3
constexpr std::size_t kFewestNodes = 6;
constexpr int kReweightings = 4;     // after which the peak's height changes by under 0.05
constexpr double kNegligible = 12;   // a fall in log-likelihood
constexpr double kLeastSum = 1e-30;  // keeps an exact fit, and a pattern of zeros, finite
constexpr double kLogTwoPi = 1.8378770664093453;

// A standard normal number, given that it lies between two others.
struct Truncated {
  double log_mass, mean, variance;
};

Truncated truncated(double low, double high) {
  if (low + high < 0) {
    const Truncated mirrored = truncated(-high, -low);
    return {.log_mass = mirrored.log_mass, .mean = -mirrored.mean, .variance = mirrored.variance};
  }
  constexpr double kNarrow = 1e-3;  // below it the density is flat, and the difference cancels
  constexpr double kFar = 25;       // beyond it erfc underflows, and the density is exponential
  const double width = std::max(high - low, kLeastSum);
  if (width < kNarrow) {
    const double middle = low + width / 2;
    return {.log_mass = std::log(width) - (middle * middle + kLogTwoPi) / 2,
            .mean = middle,
            .variance = width * width / 12};
  }
  if (low > kFar) {
    return {.log_mass = std::log(-std::expm1(-low * width) / low) - (low * low + kLogTwoPi) / 2,
            .mean = low + std::min(1 / low, width / 2),
            .variance = std::min(1 / (low * low), width * width / 12)};
  }
  const double mass =
      (std::erfc(low / std::numbers::sqrt2) - std::erfc(high / std::numbers::sqrt2)) / 2;
  const double at_low = std::exp(-(low * low + kLogTwoPi) / 2) / mass;
  const double at_high = std::exp(-(high * high + kLogTwoPi) / 2) / mass;
  const double mean = at_low - at_high;
  return {.log_mass = std::log(mass),
          .mean = mean,
          .variance = std::max(1 + low * at_low - high * at_high - mean * mean, 0.0)};
}

}  // namespace

// One sample's sums, and the integrals that they give. It lives in its thread's scratch space.
class ErrorModel::Sums {
 public:
  struct Integral {
    double log_value, offset, offset_variance;
  };

  // With heavy tails it also finds the weights.
  void take(const ErrorModel& model, std::size_t series, const Sample& sample) {
    settings_ = &model.settings_;
    layout_ = &model.layouts_[series];
    const std::size_t size = settings_->lengths[series];
    count_ = static_cast<double>(size);
    variance_ = settings_->sigma[series] * settings_->sigma[series];
    shifts_ = settings_->offset[1] > settings_->offset[0];
    require(sample.residuals.size() == size && (!shifts_ || sample.pattern.size() == size) &&
                (!settings_->heavy_tails || sample.freedom > 1),
            "a series needs its residuals, any pattern, and any degrees of freedom");
    z_.assign(size + 1, 0);
    b_.assign(size + 1, 0);
    trust_.assign(size, 1);
    for (std::size_t i = 0; i < size; ++i) {
      const double weight =
          model.errors().empty() ? 1 : 1 / model.errors()[model.first(series) + i];
      z_[i + 1] = sample.residuals[i] * weight;
      if (shifts_) b_[i + 1] = sample.pattern[i] * weight;
    }
    power_ = 1;
    constant_ = -layout_->log_errors;
    add_up();
    if (settings_->heavy_tails) reweigh(sample.freedom);
  }

  [[nodiscard]] Conditional at(const Node& node) const {
    Conditional found = least_squares(node);
    found.log_likelihood = gaussian(found.misfit) + node.log_gains;
    return found;
  }

  // Over the offset. With an unknown scale its density is Student's, which Wallace's (1959)
  // transformation turns into a normal one.
  [[nodiscard]] Integral integrate(const Conditional& given) const {
    const double peak = constant_ + power_ * given.log_likelihood;
    if (!shifts_) return {.log_value = peak, .offset = 0, .offset_variance = 0};
    const double freedom = std::max(power_ * count_ - 1.5, 1.0);
    const double deviation =
        std::sqrt((variance_ > 0 ? variance_ / power_ : given.misfit / freedom) / given.precision);
    const auto standardised = [&](double end) {
      const double t = (end - given.offset) / deviation;
      return variance_ > 0 ? t : std::copysign(std::sqrt(freedom * std::log1p(t * t / freedom)), t);
    };
    const auto [low, high] = settings_->offset;
    const Truncated z = truncated(standardised(low), standardised(high));
    const double t =
        variance_ > 0
            ? z.mean
            : std::copysign(std::sqrt(freedom * std::expm1(z.mean * z.mean / freedom)), z.mean);
    const double offset = std::clamp(given.offset + deviation * t, low, high);
    const double width =
        settings_->offset_is_gain ? (1 + offset) * std::log((1 + high) / (1 + low)) : high - low;
    return {.log_value = peak + z.log_mass + kLogTwoPi / 2 + std::log(deviation / width),
            .offset = offset,
            .offset_variance = deviation * deviation * z.variance * power_};
  }

  // No integral is higher.
  [[nodiscard]] double bound(const Conditional& given) const {
    return constant_ + power_ * given.log_likelihood;
  }
  [[nodiscard]] double variance(double misfit) const {
    const double least = settings_->least_sigma * settings_->least_sigma;
    return variance_ > 0 ? variance_ : std::max(misfit / count_, least);
  }
  [[nodiscard]] const std::vector<double>& trust() const { return trust_; }

  static double misfit_at(const Conditional& given, double offset) {
    return given.misfit + given.precision * (offset - given.offset) * (offset - given.offset);
  }

 private:
  struct Peak {
    const Node* node;
    double offset, misfit, cost;
  };

  [[nodiscard]] double gaussian(double misfit) const {
    return kernel::gaussian_log_likelihood(misfit, count_, variance(misfit));
  }

  // All but the log-likelihood.
  [[nodiscard]] Conditional least_squares(const Node& node) const {
    std::array<double, 3> totals{};  // of z z, z b and b b
    for (std::size_t gap = 0; gap < sums_.size(); ++gap) {
      const auto [lag, gain] = node.filters[gap];
      for (std::size_t k = 0; k < totals.size(); ++k) {
        const double* terms = &sums_[gap][3 * k];
        totals[k] += (terms[0] - lag * (terms[1] - lag * terms[2])) * gain * gain;
      }
    }
    const double precision = std::max(totals[2], kLeastSum);
    const double offset = totals[1] / precision;
    const double misfit = std::max(totals[0] - offset * totals[1], kLeastSum);
    return {.log_likelihood = 0, .misfit = misfit, .offset = offset, .precision = precision};
  }

  void add_up() {
    sums_.assign(layout_->gaps.size(), {});
    for (std::size_t i = 0; i < trust_.size();) {
      const std::size_t gap = layout_->gap_of[i];
      std::array<double, 9> sums = sums_[gap];  // a copy, which stays in registers
      for (; i < trust_.size() && layout_->gap_of[i] == gap; ++i) {
        const double z = trust_[i] * z_[i + 1];
        const double z_before = trust_[i] * z_[i];
        const double b = trust_[i] * b_[i + 1];
        sums[0] += z * z_[i + 1];
        sums[1] += 2 * z * z_[i];
        sums[2] += z_before * z_[i];
        sums[3] += z * b_[i + 1];
        sums[4] += z * b_[i] + b * z_[i];
        sums[5] += z_before * b_[i];
        sums[6] += b * b_[i + 1];
        sums[7] += 2 * b * b_[i];
        sums[8] += trust_[i] * b_[i] * b_[i];
      }
      sums_[gap] = sums;
    }
  }

  // Nodes are ranked without a logarithm, since this runs at each reweighting.
  [[nodiscard]] Peak peak() const {
    Peak best{.node = nullptr, .offset = 0, .misfit = 0, .cost = 0};
    for (const Node& node : layout_->nodes) {
      const Conditional given = least_squares(node);
      const double offset = std::clamp(given.offset, settings_->offset[0], settings_->offset[1]);
      const double misfit = misfit_at(given, offset);
      const double cost =
          variance_ > 0 ? misfit / (2 * variance_) - node.log_gains : misfit * node.spread;
      if (best.node != nullptr && !(cost < best.cost)) continue;
      best = {.node = &node, .offset = offset, .misfit = misfit, .cost = cost};
    }
    return best;
  }

  void reweigh(double freedom) {
    Peak best = peak();
    double total = count_;
    for (int pass = 0; pass < kReweightings; ++pass) {
      // Dividing by the weights' sum finds the same scale sooner (Kent, Tyler and Vardi 1994).
      const double precision = 1 / variance(best.misfit * count_ / total);
      total = 0;
      for (std::size_t i = 0; i < trust_.size(); ++i) {
        const auto [lag, gain] = best.node->filters[layout_->gap_of[i]];
        const double e = (z_[i + 1] - lag * z_[i] - best.offset * (b_[i + 1] - lag * b_[i])) * gain;
        total += trust_[i] = (freedom + 1) / (freedom + e * e * precision);
      }
      // The weights' mean is one at the peak of an unknown scale.
      if (variance_ == 0) {
        for (double& weight : trust_) weight *= count_ / total;
        total = count_;
      }
      add_up();
      best = peak();
    }
    constexpr std::size_t kFactorsPerLog = 8;  // whose product cannot underflow
    double log_trust = 0;
    double product = 1;
    for (std::size_t i = 0; i < trust_.size(); ++i) {
      product *= trust_[i];
      if ((i + 1) % kFactorsPerLog == 0) log_trust += std::log(std::exchange(product, 1));
    }
    const double half = (freedom + 1) / 2;
    const double each = std::log(std::tgamma(half) / std::tgamma(freedom / 2)) -
                        std::log(freedom / 2) / 2 + half * (1 - std::log1p(1 / freedom));
    power_ = (freedom + 1) / (freedom + 3);
    constant_ += count_ * each + half * (log_trust + std::log(product)) - freedom * total / 2 +
                 (1 - power_) * (gaussian(best.misfit) + best.node->log_gains) +
                 (variance_ > 0 ? 0 : std::log1p(3 / freedom) / 2);
  }

  const ErrorSettings* settings_ = nullptr;
  const Layout* layout_ = nullptr;
  double count_ = 0, variance_ = 0, power_ = 1, constant_ = 0;
  bool shifts_ = false;
  std::vector<double> z_, b_;  // after a zero
  std::vector<double> trust_;
  std::vector<std::array<double, 9>> sums_;  // by gap
};

ErrorModel::ErrorModel(std::vector<std::size_t> lengths, std::vector<double> sigma,
                       std::optional<Interval> coefficients)
    : ErrorModel(ErrorSettings{.lengths = std::move(lengths),
                               .sigma = std::move(sigma),
                               .autoregressive = coefficients}) {}

ErrorModel::ErrorModel(ErrorSettings settings)
    : settings_(std::move(settings)),
      firsts_{0},
      simple_(!settings_.stationary && !settings_.heavy_tails && settings_.steps.empty() &&
              settings_.offset == Interval{}) {
  if (settings_.sigma.empty()) settings_.sigma.assign(lengths().size(), 0);
  const auto [lowest, highest] = coefficients();
  require(sigma().size() == lengths().size() && std::ranges::count(lengths(), 0) == 0 &&
              (!settings_.autoregressive || lowest < highest),
          "each series needs data and a deviation, and bounds must rise");
  require(simple_ || (lowest > -1 && highest < 1), "a coefficient must lie between -1 and 1");
  const auto [low, high] = settings_.offset;
  require((low < high || (low == 0 && high == 0)) && (!settings_.offset_is_gain || low > -1),
          "an offset's bounds must rise, and a gain must be positive");
  for (const std::size_t length : lengths()) firsts_.push_back(firsts_.back() + length);
  require(
      errors().empty() || (errors().size() == size() && std::ranges::all_of(errors(), positive)),
      "each point needs a positive error");
  require(settings_.steps.empty() ||
              (settings_.steps.size() == size() && std::ranges::min(settings_.steps) > 0),
          "each point needs a positive step");
  for (std::size_t series = 0; series < lengths().size(); ++series) {
    layouts_.push_back(lay_out(series));
  }
}

ErrorModel::Filter ErrorModel::filter(double coefficient, int gap) const {
  if (gap == 0) return {.lag = 0, .gain = 1};
  const double lag = gap == 1 ? coefficient : std::pow(coefficient, gap);
  if (settings_.stationary) return {.lag = lag, .gain = 1 / std::sqrt(1 - lag * lag)};
  return {.lag = lag,
          .gain = gap == 1 ? 1 : std::sqrt((1 - coefficient * coefficient) / (1 - lag * lag))};
}

ErrorModel::Node ErrorModel::node(const Layout& layout, double coefficient, double prior) const {
  Node made{.coefficient = coefficient,
            .log_prior = std::log(prior),
            .log_gains = 0,
            .spread = 1,
            .filters = {}};
  for (std::size_t gap = 0; gap < layout.gaps.size(); ++gap) {
    made.filters.push_back(filter(coefficient, layout.gaps[gap]));
    made.log_gains += static_cast<double>(std::ranges::count(layout.gap_of, gap)) *
                      std::log(made.filters.back().gain);
  }
  made.spread = std::exp(-2 * made.log_gains / static_cast<double>(layout.gap_of.size()));
  return made;
}

ErrorModel::Layout ErrorModel::lay_out(std::size_t series) const {
  Layout layout;
  for (std::size_t i = first(series); i < first(series + 1); ++i) {
    const int gap = i == first(series) ? 0 : settings_.steps.empty() ? 1 : settings_.steps[i];
    layout.gap_of.push_back(std::ranges::find(layout.gaps, gap) - layout.gaps.begin());
    if (layout.gap_of.back() == layout.gaps.size()) layout.gaps.push_back(gap);
    if (!errors().empty()) layout.log_errors += std::log(errors()[i]);
  }
  layout.nodes.push_back(node(layout, 0, settings_.autoregressive ? 0.5 : 1));
  if (simple_ || !settings_.autoregressive) return layout;
  const auto [lowest, highest] = coefficients();
  const double from = std::asin(lowest);
  const double span = std::asin(highest) - from;
  const auto needed =
      static_cast<std::size_t>(std::ceil(span * std::sqrt(lengths()[series]) / kNodeSpacing));
  for (const auto [position, weight] :
       legendre_rule(std::clamp(needed, kFewestNodes, kMostLegendrePoints))) {
    const double angle = from + span * position;
    layout.nodes.push_back(
        node(layout, std::sin(angle), weight * span * std::cos(angle) / (highest - lowest) / 2));
  }
  return layout;
}

ErrorModel::Series ErrorModel::fit(std::size_t series, const Sample& sample,
                                   std::span<double> trust) const {
  const Layout& layout = layouts_[series];
  Series found{.first = first(series), .length = lengths()[series], .coefficient = 0, .weight = 0};
  if (simple_) {
    thread_local std::vector<double> scaled;
    require(sample.residuals.size() == found.length, "a series needs its residuals");
    scaled.assign(sample.residuals.begin(), sample.residuals.end());
    for (std::size_t i = 0; !errors().empty() && i < found.length; ++i) {
      scaled[i] /= errors()[found.first + i];
    }
    const kernel::Innovations sums(scaled.data(), static_cast<int>(found.length), sigma()[series],
                                   settings_.least_sigma);
    const auto [value, coefficient] = sums.marginal(coefficients()[0], coefficients()[1]);
    found.coefficient = coefficient;
    found.weight = 1 / std::sqrt(sums.variance(coefficient));
    found.log_likelihood = value - layout.log_errors;
    return found;
  }
  thread_local Sums sums;
  thread_local std::vector<Conditional> given;
  sums.take(*this, series, sample);
  given.clear();
  for (const Node& each : layout.nodes) given.push_back(sums.at(each));
  const std::size_t best =
      std::ranges::max_element(given, {}, &Conditional::log_likelihood) - given.begin();
  double largest = 0;
  double mass = 0;
  double precision = 0;
  // The best node comes first, so that those far below it need no integral.
  for (std::size_t turn = 0; turn < given.size(); ++turn) {
    const std::size_t i = (best + turn) % given.size();
    if (turn > 0 && sums.bound(given[i]) < largest - kNegligible) continue;
    const auto [log_value, offset, offset_variance] = sums.integrate(given[i]);
    const double value = log_value + layout.nodes[i].log_prior;
    const double fading = turn == 0 ? 0 : value > largest ? std::exp(largest - value) : 1;
    const double part = turn == 0 || value > largest ? 1 : std::exp(value - largest);
    largest = turn == 0 ? value : std::max(largest, value);
    mass = mass * fading + part;
    const auto average = [&](double& mean, double added) { mean += (added - mean) * part / mass; };
    const double lag = layout.nodes[i].coefficient;
    // Innovations keep their size from node to node, where the errors' own scale does not.
    const double kept = settings_.stationary ? 1 - lag * lag : 1;
    average(precision, 1 / (kept * sums.variance(Sums::misfit_at(given[i], offset))));
    average(found.coefficient, lag);
    average(found.offset, offset);
    average(found.offset_variance, offset_variance);
  }
  const double kept = settings_.stationary ? 1 - found.coefficient * found.coefficient : 1;
  found.weight = std::sqrt(precision * kept);
  found.log_likelihood = largest + std::log(mass);
  if (!trust.empty()) std::ranges::copy(sums.trust(), trust.begin());
  return found;
}

double ErrorModel::log_likelihood(std::span<const double> residuals,
                                  std::vector<Series>& fitted) const {
  fitted.clear();
  double sum = 0;
  for (std::size_t i = 0; i < lengths().size(); ++i) {
    fitted.push_back(fit(i, {.residuals = residuals.subspan(first(i), lengths()[i])}));
    sum += fitted.back().log_likelihood;
  }
  return sum;
}

void ErrorModel::whiten(const Series& fitted, std::span<const double> trust,
                        Residuals& found) const {
  const Filter usual = filter(fitted.coefficient, 1);
  for (std::size_t i = 0, at = fitted.first; i < fitted.length; ++i, ++at) {
    const int gap = i == 0 ? 0 : settings_.steps.empty() ? 1 : settings_.steps[at];
    auto [lag, gain] = gap == 1 ? usual : filter(fitted.coefficient, gap);
    gain *= fitted.weight * (trust.empty() ? 1 : std::sqrt(trust[i]));
    if (!errors().empty()) {
      gain /= errors()[at];
      if (i > 0) lag *= errors()[at] / errors()[at - 1];
    }
    found.weights.push_back(gain);
    found.lags.push_back(lag);
  }
}

void ErrorModel::condition(std::size_t series, const Sample& sample,
                           std::span<const double> coefficients,
                           std::span<Conditional> found) const {
  thread_local Sums sums;
  require(series < lengths().size() && found.size() == coefficients.size(),
          "each coefficient needs room for what it gives");
  sums.take(*this, series, sample);
  for (std::size_t i = 0; i < found.size(); ++i) {
    found[i] = sums.at(node(layouts_[series], coefficients[i], 1));
    found[i].log_likelihood = sums.integrate(found[i]).log_value;
  }
}

}  // namespace geoacoustic
