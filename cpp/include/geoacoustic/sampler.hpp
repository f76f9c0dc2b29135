// The one sampler: ladders of tempered reversible-jump chains.
// Every random stream belongs to a chain or a ladder, and all statistics that tune the proposals
// are integers, so the result does not depend on how chains are spread over threads or processes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "geoacoustic/likelihood.hpp"
#include "geoacoustic/prior.hpp"

namespace geoacoustic {

struct SamplerSettings {
  std::size_t ladders = 4;
  std::size_t temperatures = 1;
  std::size_t teams = 4;   // equal runs of ladders, each of which tunes its proposals together
  std::size_t steps = 24;  // single moves by each chain between swaps
  std::size_t refitted_jumps = 0;  // after those
  std::size_t langevin_steps = 6;  // and last
  // Where derivatives take differences, a chain makes more single moves and fewer of the rest.
  std::uint64_t seed = 0;
  std::vector<double> move_weights;  // in the order of move_names(); empty for the defaults
};

// The single moves, and last the refitted jump and the Langevin step, which have no weight.
std::vector<std::string> move_names();

// Chain c belongs to ladder c / temperatures. Swaps exchange levels, never seabeds.
class Sampler {
 public:
  // Starts every chain from the prior.
  Sampler(Prior prior, std::shared_ptr<const Likelihood> likelihood, SamplerSettings settings);
  ~Sampler();
  Sampler(const Sampler&) = delete;
  Sampler& operator=(const Sampler&) = delete;

  // A state is a row: the interface count, the log-likelihood, then each medium's thickness and
  // coordinates, padded with zeros, any transition layer's parameters, and last the likelihood's
  // unknowns.
  [[nodiscard]] std::size_t state_size() const;
  [[nodiscard]] std::size_t chains() const;
  [[nodiscard]] std::size_t most_per_sweep() const;  // evaluations, by all chains
  void get_states(std::span<double> rows) const;
  void set_states(std::span<const double> rows);

  // Limits all work to chains [first, last). Others' rows read as zero, so processes can sum them.
  void own(std::size_t first, std::size_t last);

  // New data for the same chains. Follow it with evaluate(), or with set_states().
  void set_likelihood(std::shared_ptr<const Likelihood> likelihood);
  void evaluate(int threads);

  // For the search that precedes sampling: restarts a chain from the prior, from a guess at the
  // seabed whose echoes are its own in reverse, or without some of its interfaces.
  void redraw(std::size_t chain);
  void mirror(std::size_t chain);
  void shake(std::size_t chain);
  // Takes each chain that is not resting to a peak of the log-likelihood less `price` for each
  // parameter. It suits reflection over uniform layers; elsewhere most_per_climb() is zero.
  void climb(double price, int threads);
  [[nodiscard]] std::size_t most_per_climb() const;

  // Takes each chain that is not resting to a peak of the likelihood at its own layer count, and
  // describes it in a row of peak_size() values. The row is zero where there is no use for it.
  void find_peaks(std::span<double> rows, int threads);
  [[nodiscard]] std::size_t peak_size() const;
  [[nodiscard]] std::size_t most_per_peak_search() const;  // zero without derivatives
  // In each sweep, the coldest chains try this many jumps between their team's peaks. Each team
  // has as many rows. New data need new peaks.
  void set_peaks(std::span<const double> rows, std::size_t jumps);

  // Subtracts this from the log-likelihood for each parameter: ln(data) / 2 samples on BIC.
  void set_penalty(double per_parameter);

  // A sweep is move(), then swap_levels(). Processes that share a ladder sum scores() in between.
  void move(int threads);
  void scores(std::span<double> by_chain) const;
  void swap_levels(std::span<const double> scores);

  // Sweeps whole ladders. If `cold` is not empty, it takes each ladder's coldest state after every
  // `thin` sweeps, by draw and ladder.
  void run(std::size_t sweeps, std::size_t thin, std::span<double> cold, int threads);
  void get_cold(std::span<double> rows) const;

  // Retunes the proposals from tallies(), and clears those. Diminishing `rate`s make it converge.
  void adapt(double rate, int threads);

  // All else that a sampler remembers, in place, for checkpoints and for summing across processes.
  [[nodiscard]] std::span<double> betas();             // by ladder and level; a chain rests at 0
  [[nodiscard]] std::span<std::int64_t> levels();      // by chain
  [[nodiscard]] std::span<std::uint64_t> streams();    // four words by chain, then by ladder
  [[nodiscard]] std::span<std::int64_t> tallies();     // since the last adapt()
  [[nodiscard]] std::span<double> tuning();            // what adapt() has learnt
  [[nodiscard]] std::span<std::int64_t> counts();      // by chain: evaluations, failures
  [[nodiscard]] std::span<std::int64_t> cold_moves();  // by chain and move: tried, accepted
  [[nodiscard]] std::span<double> swaps();             // by ladder and level: tried, accepted
  [[nodiscard]] std::span<std::int64_t> rounds();      // of swaps, by ladder
  // By chain: the end of the ladder that it last reached, round trips, and changes of peak.
  [[nodiscard]] std::span<std::int64_t> passages();

  // The share of the moves' time that went to the likelihood, from a sample of them.
  [[nodiscard]] double likelihood_share() const;

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace geoacoustic
