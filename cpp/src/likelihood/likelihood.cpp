#include "geoacoustic/likelihood.hpp"

#include <algorithm>

#include "geoacoustic/runtime.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {

void Likelihood::check_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                             std::span<double> values) const {
  require(values.size() == batch.size() && unknown_rows.size() == batch.size() * unknowns(),
          "each seabed needs a value and a row of unknowns");
}

void Likelihood::evaluate_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                                std::span<double> values, int threads) const {
  constexpr std::size_t kChunk = 8;  // a cache line of results, so that threads share none
  const std::size_t width = unknowns();
  check_batch(batch, unknown_rows, values);
  parallel_for((batch.size() + kChunk - 1) / kChunk, threads, [&](std::size_t chunk) {
    for (std::size_t i = chunk * kChunk; i < std::min(batch.size(), (chunk + 1) * kChunk); ++i) {
      thread_local std::vector<double> memory;
      memory.clear();
      values[i] = evaluate({.seabed = batch[i],
                            .unknowns = unknown_rows.subspan(i * width, width),
                            .memory = memory},
                           kImpossible);
    }
  });
}

void Likelihood::linearise_batch(std::span<Linearisation> requests, int threads) const {
  parallel_for(requests.size(), threads, [&](std::size_t i) {
    auto& [hypothesis, variations, size, curvature, value] = requests[i];
    value = linearise(hypothesis, variations, size, curvature);
  });
}

void Likelihood::residuals_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                                 std::span<double> values) const {
  const std::size_t width = unknowns();
  require(unknown_rows.size() == batch.size() * width, "each seabed needs a row of unknowns");
  std::ranges::fill(values, std::numeric_limits<double>::quiet_NaN());
  Residuals found;
  for (std::size_t i = 0; i < batch.size(); ++i) {
    std::vector<double> memory;
    const Hypothesis hypothesis{
        .seabed = batch[i], .unknowns = unknown_rows.subspan(i * width, width), .memory = memory};
    if (!(residuals(hypothesis, found) > kImpossible)) continue;
    require(found.values.size() * batch.size() == values.size(), "each datum needs a residual");
    std::ranges::copy(found.values, values.subspan(i * found.values.size()).begin());
  }
}

}  // namespace geoacoustic
