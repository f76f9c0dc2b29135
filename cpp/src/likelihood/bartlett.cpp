#include "geoacoustic/bartlett.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "field/kernels.hpp"
#include "field/parts.hpp"
#include "likelihood/terms.hpp"
#include "numerics/algebra.hpp"
#include "numerics/aligned.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

constexpr int kBartlettJacobianCost = 2;  // evaluations: 1.5 to 2.5 were measured

// One frequency's replica, set against its data.
class Match {
 public:
  using Measurement = BartlettLikelihood::Measurement;

  // The term of the log-likelihood.
  double compare(const Measurement& measured, const AlignedVector<double>& vectors,
                 const Complex* replica, bool with_image) {
    const std::size_t size = measured.present.size();
    stride_ = padded<double>(size);
    double energy = 0;
    for (std::size_t i = 0; i < size; ++i) energy += std::norm(replica[i]) * measured.present[i];
    if (energy == 0) return kImpossible;
    scale_ = 1 / std::sqrt(energy);
    unit_.assign(2 * stride_, 0);
    for (std::size_t i = 0; i < size; ++i) {
      unit_[i] = replica[i].real() * measured.present[i] * scale_;
      unit_[stride_ + i] = replica[i].imag() * measured.present[i] * scale_;
    }
    if (with_image) image_.assign(2 * stride_, 0);
    const double power = field_kernels().project_replica(
        vectors.data(), static_cast<int>(measured.vectors.size() / size),
        static_cast<std::ptrdiff_t>(stride_), unit_.data(), with_image ? image_.data() : nullptr);
    mismatch_ = std::abs(1 - power) + kernel::kLeastMismatch;
    return measured.constant - measured.exponent * std::log(mismatch_);
  }

  [[nodiscard]] double mismatch() const { return mismatch_; }
  [[nodiscard]] Complex unit(std::size_t i) const { return {unit_[i], unit_[stride_ + i]}; }
  // The data's matrix times the unit replica.
  [[nodiscard]] Complex image(std::size_t i) const { return {image_[i], image_[stride_ + i]}; }

  // Turns derivatives of the replica into weighted ones of the unit replica, but for its phase.
  void normalise(const Measurement& measured, double weight, const kernel::Table<float>& rows) {
    const std::size_t size = measured.present.size();
    const std::size_t stride = padded<float>(size);
    floats_.assign(3 * stride, 0);
    for (std::size_t i = 0; i < size; ++i) {
      floats_[i] = static_cast<float>(unit_[i]);
      floats_[stride + i] = static_cast<float>(unit_[stride_ + i]);
      floats_[2 * stride + i] = static_cast<float>(measured.present[i] * weight * scale_);
    }
    field_kernels().remove_replica(floats_.data(), &floats_[2 * stride],
                                   static_cast<std::ptrdiff_t>(stride), rows);
  }

 private:
  AlignedVector<double> unit_, image_;
  AlignedVector<float> floats_;
  std::size_t stride_ = 0;
  double scale_ = 0, mismatch_ = 0;
};

}  // namespace

struct BartlettLikelihood::Packed {
  explicit Packed(std::span<const Measurement> measurements) {
    for (const Measurement& measured : measurements) {
      const std::size_t size = measured.present.size();
      const std::size_t stride = padded<double>(size);
      auto& rows = vectors.emplace_back(measured.vectors.size() / size * 2 * stride);
      for (std::size_t i = 0; i < measured.vectors.size(); ++i) {
        const std::size_t at = i / size * 2 * stride + i % size;
        rows[at] = measured.vectors[i].real();
        rows[at + stride] = measured.vectors[i].imag();
      }
    }
  }

  std::vector<AlignedVector<double>> vectors;
};

BartlettLikelihood::BartlettLikelihood(FieldPlan plan,
                                       const std::vector<std::vector<Complex>>& vectors,
                                       std::span<const double> weights)
    : plan_(std::move(plan)) {
  const std::size_t size = plan_.receivers();
  require(vectors.size() == plan_.frequencies() && weights.size() == vectors.size() &&
              std::ranges::all_of(weights, positive),
          "each frequency needs data, and a positive weight");
  for (const std::vector<Complex>& given : vectors) {
    require(!given.empty() && given.size() % size == 0,
            "each vector needs a value for each receiver");
    Measurement& measured = measurements_.emplace_back();
    measured.vectors = given;
    measured.present.assign(size, 1);
    for (std::size_t i = 0; i < given.size(); ++i) {
      if (std::isnan(std::norm(given[i]))) measured.present[i % size] = 0;
    }
    double power = 0;
    for (std::size_t i = 0; i < given.size(); ++i) {
      if (measured.present[i % size] == 0) measured.vectors[i] = 0;
      power += std::norm(measured.vectors[i]);
    }
    // The source takes up one receiver's worth of the data.
    const auto free = static_cast<double>(std::ranges::count(measured.present, 1.0)) - 1;
    require(positive(power) && free > 0, "each frequency needs two receivers, and some signal");
    for (Complex& value : measured.vectors) value /= std::sqrt(power);
    measured.exponent = weights[measurements_.size() - 1] * free;
    measured.constant = -measured.exponent * (1 + std::log(std::numbers::pi * power / free));
  }
  packed_ = std::make_shared<Packed>(measurements_);
}

const Complex* BartlettLikelihood::replicas(const Hypothesis& hypothesis) const {
  thread_local std::vector<Complex> field;
  field.resize(measurements_.size() * plan_.receivers());
  return plan_.pressure(hypothesis.seabed, hypothesis.unknowns, field) ? field.data() : nullptr;
}

double BartlettLikelihood::power(std::size_t frequency, std::span<const Complex> replica) const {
  thread_local Match match;
  require(frequency < measurements_.size() && replica.size() == plan_.receivers(),
          "a replica needs a value for each receiver");
  const double term =
      match.compare(measurements_[frequency], packed_->vectors[frequency], replica.data(), false);
  return term > kImpossible ? 1 - match.mismatch() : 0;
}

double BartlettLikelihood::evaluate(const Hypothesis& hypothesis, double /*floor*/) const {
  thread_local Match match;
  const std::size_t size = plan_.receivers();
  const Complex* field = replicas(hypothesis);
  if (field == nullptr) return kImpossible;
  double sum = 0;
  for (std::size_t f = 0; f < measurements_.size(); ++f) {
    sum += match.compare(measurements_[f], packed_->vectors[f], &field[f * size], false);
  }
  return sum;
}

double BartlettLikelihood::residuals(const Hypothesis& hypothesis, Residuals& found) const {
  thread_local Match match;
  const std::size_t size = plan_.receivers();
  const Complex* field = replicas(hypothesis);
  if (field == nullptr) return kImpossible;
  found.clear();
  double sum = 0;
  for (std::size_t f = 0; f < measurements_.size(); ++f) {
    const Measurement& measured = measurements_[f];
    sum += match.compare(measured, packed_->vectors[f], &field[f * size], false);
    if (!std::isfinite(sum)) return sum;
    for (std::size_t first = 0; first < measured.vectors.size(); first += size) {
      const Complex* data = &measured.vectors[first];
      Complex source = 0;
      for (std::size_t i = 0; i < size; ++i) source += times(std::conj(match.unit(i)), data[i]);
      for (std::size_t i = 0; i < size; ++i) {
        const Complex miss = data[i] - times(source, match.unit(i));
        found.values.insert(found.values.end(), {miss.real(), miss.imag()});
      }
    }
    found.weights.resize(found.values.size(), std::sqrt(2 * measured.exponent / match.mismatch()));
  }
  return sum;
}

// With w the unit replica and C the data's matrix, the power is B = w^H C w. Only the part d of a
// derivative of w that is normal to w changes it, by 2 Re(d^H C w). Near a good fit its second
// derivative is -2 B d^H d. So however many vectors C has, each frequency adds one block of rows.
double BartlettLikelihood::linearise(const Hypothesis& hypothesis,
                                     std::span<const Variation> variations, double size,
                                     Curvature& curvature) const {
  if (!analytic()) return Likelihood::linearise(hypothesis, variations, size, curvature);
  thread_local std::vector<Complex> fields;
  thread_local AlignedVector<float> rows;
  thread_local Match match;
  const std::size_t receivers = plan_.receivers();
  const std::size_t block = padded<float>(receivers);
  const std::size_t stride = 2 * block * measurements_.size();
  const std::size_t count = variations.size() + unknowns();
  fields.resize(measurements_.size() * receivers);
  rows.assign((count + 1) * stride, 0);
  if (!plan_.differentiate(
          hypothesis.seabed, hypothesis.unknowns, fields,
          {.variations = variations, .size = size, .rows = rows.data(), .stride = stride})) {
    return kImpossible;
  }
  // Each of the water's functions costs about half an evaluation.
  curvature.evaluations =
      kBartlettJacobianCost + static_cast<int>(plan_.parts().guide.water.functions.size() / 2);
  double sum = 0;
  for (std::size_t f = 0; f < measurements_.size(); ++f) {
    const Measurement& measured = measurements_[f];
    sum += match.compare(measured, packed_->vectors[f], &fields[f * receivers], true);
    if (!std::isfinite(sum)) return sum;
    const double power = std::max(1 - match.mismatch(), kernel::kLeastMismatch);
    const double weight = std::sqrt(2 * measured.exponent * power / match.mismatch());
    match.normalise(measured, weight,
                    {.values = &rows[2 * f * block],
                     .stride = static_cast<std::ptrdiff_t>(stride),
                     .count = static_cast<int>(count)});
    float* misses = &rows[count * stride + 2 * f * block];
    for (std::size_t i = 0; i < receivers; ++i) {
      const Complex miss = (match.image(i) / power - match.unit(i)) * weight;
      misses[i] = static_cast<float>(miss.real());
      misses[block + i] = static_cast<float>(miss.imag());
    }
  }
  algebra_kernels().add_normal_equations(rows.data(), static_cast<int>(count),
                                         static_cast<std::ptrdiff_t>(stride),
                                         curvature.matrix.data(), curvature.gradient.data());
  return sum;
}

}  // namespace geoacoustic
