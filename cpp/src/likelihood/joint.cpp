#include "geoacoustic/joint.hpp"

#include <algorithm>
#include <utility>

#include "numerics/require.hpp"

namespace geoacoustic {
namespace {

// A part's unknowns follow the variations, and begin at `first` among the whole's.
void add_part(const Curvature& part, std::size_t variations, std::size_t first, Curvature& whole) {
  const std::size_t count = part.gradient.size();
  const auto place = [&](std::size_t i) { return i < variations ? i : i + first; };
  for (std::size_t i = 0; i < count; ++i) {
    whole.gradient[place(i)] += part.gradient[i];
    for (std::size_t j = 0; j <= i; ++j) {
      whole.matrix[place(i) * whole.gradient.size() + place(j)] += part.matrix[i * count + j];
    }
  }
  whole.evaluations = std::max(whole.evaluations, part.evaluations);
}

}  // namespace

JointLikelihood::JointLikelihood(std::vector<std::shared_ptr<const Likelihood>> parts)
    : parts_(std::move(parts)) {
  require(!parts_.empty() && std::ranges::none_of(parts_,
                                                  [](const auto& part) {
                                                    return part == nullptr ||
                                                           dynamic_cast<const JointLikelihood*>(
                                                               part.get()) != nullptr;
                                                  }),
          "a joint likelihood needs parts, none of them joint");
}

// The memory holds each part's length, and then its own.
template <class Call>
double JointLikelihood::sum_parts(const Hypothesis& hypothesis, Call call) const {
  thread_local std::vector<double> last;
  thread_local std::vector<double> own;
  last.swap(hypothesis.memory);
  hypothesis.memory.clear();
  std::span<const double> unread = last;
  double sum = 0;
  std::size_t first = 0;
  for (const auto& part : parts_) {
    own.clear();
    if (!unread.empty()) {
      const auto held = unread.subspan(1, static_cast<std::size_t>(unread[0]));
      own.assign(held.begin(), held.end());
      unread = unread.subspan(1 + held.size());
    }
    if (sum > kImpossible) {
      sum += call(*part,
                  Hypothesis{.seabed = hypothesis.seabed,
                             .unknowns = hypothesis.unknowns.subspan(first, part->unknowns()),
                             .memory = own},
                  first, sum);
    }
    hypothesis.memory.push_back(static_cast<double>(own.size()));
    hypothesis.memory.insert(hypothesis.memory.end(), own.begin(), own.end());
    first += part->unknowns();
  }
  return sum;
}

double JointLikelihood::evaluate(const Hypothesis& hypothesis, double floor) const {
  return sum_parts(
      hypothesis, [&](const Likelihood& part, const Hypothesis& own, std::size_t, double sum) {
        return part.evaluate(own, &part == parts_.back().get() ? floor - sum : kImpossible);
      });
}

double JointLikelihood::linearise(const Hypothesis& hypothesis,
                                  std::span<const Variation> variations, double size,
                                  Curvature& curvature) const {
  thread_local Curvature added;
  return sum_parts(hypothesis,
                   [&](const Likelihood& part, const Hypothesis& own, std::size_t first, double) {
                     added.reset(variations.size() + part.unknowns());
                     const double value = part.linearise(own, variations, size, added);
                     add_part(added, variations.size(), first, curvature);
                     return value;
                   });
}

// As in any batch, the parts start with no memory.
void JointLikelihood::linearise_batch(std::span<Linearisation> requests, int threads) const {
  std::vector<Curvature> added(requests.size());
  std::vector<std::vector<double>> memories(requests.size());
  for (Linearisation& request : requests) request.value = 0;
  std::size_t first = 0;
  for (const auto& part : parts_) {
    std::vector<Linearisation> own;
    std::vector<Linearisation*> askers;
    for (std::size_t i = 0; i < requests.size(); ++i) {
      const auto& [hypothesis, variations, size, curvature, value] = requests[i];
      if (!(value > kImpossible)) continue;
      added[i].reset(variations.size() + part->unknowns());
      memories[i].clear();
      own.push_back(
          {.hypothesis = {.seabed = hypothesis.seabed,
                          .unknowns = hypothesis.unknowns.subspan(first, part->unknowns()),
                          .memory = memories[i]},
           .variations = variations,
           .size = size,
           .curvature = added[i]});
      askers.push_back(&requests[i]);
    }
    part->linearise_batch(own, threads);
    for (std::size_t i = 0; i < own.size(); ++i) {
      askers[i]->value += own[i].value;
      add_part(own[i].curvature, own[i].variations.size(), first, askers[i]->curvature);
    }
    first += part->unknowns();
  }
}

void JointLikelihood::evaluate_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                                     std::span<double> values, int threads) const {
  check_batch(batch, unknown_rows, values);
  std::ranges::fill(values, 0);
  std::vector<double> rows;
  std::vector<double> added(values.size());
  const std::size_t width = unknowns();
  std::size_t first = 0;
  for (const auto& part : parts_) {
    rows.clear();
    for (std::size_t i = 0; i < batch.size(); ++i) {
      const auto own = unknown_rows.subspan(i * width + first, part->unknowns());
      rows.insert(rows.end(), own.begin(), own.end());
    }
    part->evaluate_batch(batch, rows, added, threads);
    for (std::size_t i = 0; i < values.size(); ++i) values[i] += added[i];
    first += part->unknowns();
  }
}

bool JointLikelihood::differentiable() const {
  return std::ranges::all_of(parts_, &Likelihood::differentiable);
}

bool JointLikelihood::analytic() const {
  return std::ranges::all_of(parts_,
                             [](const auto& part) { return part->analytic() || part->cheap(); });
}

bool JointLikelihood::analytic_with_gradients() const {
  return std::ranges::all_of(
      parts_, [](const auto& part) { return part->analytic_with_gradients() || part->cheap(); });
}

bool JointLikelihood::analytic_with_shear() const {
  return std::ranges::all_of(
      parts_, [](const auto& part) { return part->analytic_with_shear() || part->cheap(); });
}

bool JointLikelihood::batched() const { return std::ranges::any_of(parts_, &Likelihood::batched); }

std::size_t JointLikelihood::unknowns() const {
  std::size_t count = 0;
  for (const auto& part : parts_) count += part->unknowns();
  return count;
}

Probe JointLikelihood::probe() const {
  for (const auto& part : parts_) {
    if (part->probe().slowness > 0) return part->probe();
  }
  return {};
}

}  // namespace geoacoustic
