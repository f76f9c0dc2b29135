// The inside of a sampler: its chains, and one chain's turn.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <functional>
#include <mutex>
#include <tuple>
#include <utility>

#include "geoacoustic/runtime.hpp"
#include "geoacoustic/sampler.hpp"
#include "mcmc/walker.hpp"
#include "numerics/require.hpp"

namespace geoacoustic {

struct Sampler::Parts {
  using Clock = std::chrono::steady_clock;
  static constexpr std::size_t kHeader = 2;         // of a state's row
  static constexpr std::int64_t kTimedRounds = 16;  // one round in this many is timed
  // A Jacobian by differences costs several analytic ones, so one in this many is made.
  static constexpr std::size_t kDifferenceShare = 3;
  enum Passage : std::uint8_t { kLastEnd, kRoundTrips, kPeakChanges, kPassageColumns };
  enum End : std::uint8_t { kNeither, kColdest, kHottest };

  Prior prior;
  std::shared_ptr<const Likelihood> likelihood;
  SamplerSettings settings;
  Space space;
  TuningLayout layout;
  std::vector<double> cumulative_weights;
  double penalty = 0;
  std::size_t first_owned = 0;
  std::size_t last_owned;

  std::vector<State> states;
  std::vector<double> betas, tuning, swaps;
  std::vector<std::int64_t> levels, tallies, counts, cold_moves, rounds, passages;
  std::vector<PeakMixture> peaks;  // by team
  std::size_t peak_jumps = 0;
  std::vector<std::uint64_t> streams;
  std::vector<std::mutex> tally_locks;
  std::vector<Workspace> workspaces;  // of chains that work together
  std::atomic<std::int64_t> move_time = 0;
  std::atomic<std::int64_t> likelihood_time = 0;

  Parts(Prior given_prior, std::shared_ptr<const Likelihood> given_likelihood,
        SamplerSettings given_settings)
      : prior(std::move(given_prior)),
        likelihood(std::move(given_likelihood)),
        settings(std::move(given_settings)),
        space(prior, *likelihood),
        layout(space),
        last_owned(settings.ladders * settings.temperatures),
        states(last_owned),
        betas(last_owned, 1),
        swaps(2 * last_owned),
        levels(last_owned),
        counts(2 * last_owned),
        cold_moves(2 * (moves().size() + 2) * last_owned),
        rounds(settings.ladders),
        passages(kPassageColumns * last_owned),
        peaks(settings.teams),
        streams(4 * (last_owned + settings.ladders)),
        tally_locks(settings.teams * settings.temperatures) {
    tuning.resize(tally_locks.size() * layout.values());
    tallies.resize(tally_locks.size() * layout.tallies());
  }

  [[nodiscard]] std::size_t ladder_of(std::size_t chain) const {
    return chain / settings.temperatures;
  }
  [[nodiscard]] std::size_t team_of(std::size_t chain) const {
    return ladder_of(chain) / (settings.ladders / settings.teams);
  }
  [[nodiscard]] double beta_of(std::size_t chain) const {
    return betas[ladder_of(chain) * settings.temperatures + levels[chain]];
  }
  [[nodiscard]] bool owns(std::size_t chain) const {
    return chain >= first_owned && chain < last_owned;
  }
  std::span<std::uint64_t, 4> stream(std::size_t index) {
    return std::span<std::uint64_t, 4>(&streams[4 * index], 4);
  }
  [[nodiscard]] std::size_t row_size() const {
    return kHeader + space.transition().size() + space.unknowns() +
           (prior.settings().max_interfaces + 1) * (1 + prior.settings().properties.size());
  }
  [[nodiscard]] Target target(double beta) const {
    return {.space = space, .likelihood = *likelihood, .beta = beta, .penalty = penalty};
  }
  [[nodiscard]] double score(std::size_t chain) const { return target(1).score(states[chain]); }

  void write_row(const State& state, std::span<double> row) const {
    std::ranges::fill(row, 0);
    row[0] = static_cast<double>(state.interfaces());
    row[1] = state.log_likelihood;
    auto to = row.begin() + kHeader;
    for (std::size_t i = 0; i < state.media.size(); ++i) {
      *to++ = state.media[i].thickness;
      to = std::copy_n(state.x[i].begin(), prior.settings().properties.size(), to);
    }
    to = row.last(space.transition().size() + space.unknowns()).begin();
    for (const std::size_t i : space.transition()) *to++ = state.transition[i];
    std::ranges::copy(state.unknowns, to);
  }

  void read_row(std::span<const double> row, State& state) const {
    require(row[0] >= prior.settings().min_interfaces && row[0] <= prior.settings().max_interfaces,
            "a state has an interface count outside the prior");
    state.media.resize(static_cast<std::size_t>(row[0]) + 1);
    state.x.assign(state.media.size(), {});
    state.log_likelihood = row[1];
    auto last = row.last(space.transition().size() + space.unknowns()).begin();
    for (const std::size_t i : space.transition()) state.transition[i] = *last++;
    state.unknowns.assign(last, row.end());
    const std::size_t properties = prior.settings().properties.size();
    for (std::size_t i = 0; i < state.media.size(); ++i) {
      const auto from = row.subspan(kHeader + i * (1 + properties), 1 + properties);
      state.media[i].thickness = from[0];
      std::ranges::copy(from.subspan(1), state.x[i].begin());
    }
    space.complete(state);
  }

  void write_cold(std::size_t ladder, std::span<double> row) const {
    std::ranges::fill(row, 0);
    for (std::size_t i = 0; i < settings.temperatures; ++i) {
      const std::size_t chain = ladder * settings.temperatures + i;
      if (levels[chain] == 0 && owns(chain)) write_row(states[chain], row);
    }
  }

  [[nodiscard]] bool differences() const {
    if (likelihood->cheap()) return false;
    if (prior.law().elastic) return !likelihood->analytic_with_shear();
    return !(prior.plain() ? likelihood->analytic() : likelihood->analytic_with_gradients());
  }

  // The most evaluations that one counts as.
  [[nodiscard]] std::size_t jacobian_cost() const {
    return std::max<std::size_t>(
        kJacobianCost, differences() ? space.dimension(prior.settings().max_interfaces) + 1 : 0);
  }

  struct Effort {
    std::size_t steps, refitted_jumps, langevin_steps;
  };
  [[nodiscard]] Effort effort() const {
    const auto& [steps, jumps, langevin] =
        std::tie(settings.steps, settings.refitted_jumps, settings.langevin_steps);
    if (!likelihood->differentiable()) {
      return {.steps = steps + kJacobianCost * (jumps + langevin),
              .refitted_jumps = 0,
              .langevin_steps = 0};
    }
    const bool fixed = prior.settings().min_interfaces == prior.settings().max_interfaces;
    const std::size_t share = differences() ? kDifferenceShare : 1;
    return {.steps = steps * (differences() ? 2 : 1),
            .refitted_jumps = fixed ? 0 : jumps / share,
            .langevin_steps = langevin / share};
  }

  [[nodiscard]] std::size_t tuned_as(std::size_t chain) const {
    return team_of(chain) * settings.temperatures + levels[chain];
  }

  [[nodiscard]] Walker walker_for(std::size_t chain, Random& random, Workspace& workspace,
                                  Asking asking) const {
    return {target(beta_of(chain)),
            layout,
            &tuning[tuned_as(chain) * layout.values()],
            random,
            workspace,
            asking};
  }

  // Takes in what a walker did.
  void book(std::size_t chain, const Walker& walker, const State& state, const Random& random,
            bool moved) {
    const Record& record = walker.record();
    if (moved) tally(tuned_as(chain), record.by_step_size, states[chain], state, record.jumped);
    states[chain] = state;
    random.save(stream(chain));
    counts[2 * chain] += record.evaluations;
    counts[2 * chain + 1] += record.failures;
    passages[kPassageColumns * chain + kPeakChanges] += record.peak_changes;
    const std::size_t columns = cold_moves.size() / states.size();
    for (std::size_t i = 0; levels[chain] == 0 && i < columns; ++i) {
      cold_moves[columns * chain + i] += record.by_move[i];
    }
  }

  // Changes a chain's state, and says whether that was by moves.
  using Work = std::function<Task<bool>(std::size_t chain, Walker&, State&, Random&)>;

  template <class Call>
  void work_alone(std::size_t chain, const Call& work) {
    thread_local Workspace workspace;
    const bool timed = rounds[ladder_of(chain)] % kTimedRounds == 0;
    const auto start = timed ? Clock::now() : Clock::time_point{};
    Random random(stream(chain));
    Walker walker =
        walker_for(chain, random, workspace, timed ? Asking::kTimed : Asking::kDirectly);
    workspace.state = states[chain];  // a copy, since neighbouring chains run on other threads
    const bool moved = work(chain, walker, workspace.state, random).result();
    book(chain, walker, workspace.state, random, moved);
    if (timed) {
      move_time += (Clock::now() - start).count();
      likelihood_time += walker.record().in_likelihood.count();
    }
  }

  struct Turn;
  void work_together(std::span<const std::size_t> chains, int threads, const Work& work);

  // On each of this rank's chains that is `wanted`.
  template <class Wanted>
  void work_on_all(int threads, Wanted wanted, const Work& work) {
    std::vector<std::size_t> chains;
    for (std::size_t chain = first_owned; chain < last_owned; ++chain) {
      if (wanted(chain)) chains.push_back(chain);
    }
    if (likelihood->batched()) {
      work_together(chains, threads, work);
    } else {
      parallel_for(chains.size(), threads, [&](std::size_t i) { work_alone(chains[i], work); });
    }
  }

  // One turn between swaps. The peaks' shapes are those of the coldest level.
  Task<bool> take_turn(std::size_t chain, Walker& walker, State& state) const {
    const Effort due = effort();
    co_await walker.take_moves(state, cumulative_weights, due.steps);
    if (levels[chain] == 0) {
      co_await walker.take_peak_jumps(state, peaks[team_of(chain)], peak_jumps);
    }
    co_await walker.take_refitted_jumps(state, due.refitted_jumps);
    co_await walker.take_langevin_steps(state, due.langevin_steps);
    co_return true;
  }
  [[nodiscard]] auto turn() const {
    return [this](std::size_t chain, Walker& walker, State& state, Random& /*random*/) {
      return take_turn(chain, walker, state);
    };
  }

  static Task<bool> reevaluate(std::size_t /*chain*/, Walker& walker, State& state,
                               Random& /*random*/) {
    co_await walker.evaluate(state, kImpossible);
    co_return false;
  }

  template <class Change>
  void restart(std::size_t chain, Change change) {
    if (!owns(chain)) return;
    work_alone(chain, [&](std::size_t /*chain*/, Walker& walker, State& state, Random& random) {
      change(state, random);
      return reevaluate(chain, walker, state, random);
    });
  }

  void draw(State& state, Random& random) const {
    prior.draw(random, state.media, state.x, state.transition);
    state.unknowns.resize(space.unknowns());
    for (double& unknown : state.unknowns) unknown = random.uniform();
    space.complete(state);
  }

  void tally(std::size_t tuned, std::span<const std::int64_t> steps, const State& before,
             const State& after, bool jumped) {
    std::int64_t* sums = &tallies[tuned * layout.tallies()];
    const std::scoped_lock lock(tally_locks[tuned]);
    for (std::size_t i = 0; i < steps.size(); ++i) sums[i] += steps[i];
    const std::size_t dimension = space.dimension(after.interfaces());
    if (jumped || dimension > kMaxDimension) return;
    std::array<double, kMaxDimension> from{};
    std::array<double, kMaxDimension> change{};
    space.flatten(before, from.data());
    space.flatten(after, change.data());
    for (std::size_t i = 0; i < dimension; ++i) change[i] -= from[i];
    layout.tally_change(sums, after.interfaces(), change.data());
  }

  // Even and odd pairs take turns, so that a seabed keeps its direction along the ladder and
  // crosses it in linear time (Syed et al. 2022).
  template <class Score>
  void swap_ladder(std::size_t ladder, Score score_of) {
    thread_local std::vector<std::size_t> chain_at;
    const std::size_t first = ladder * settings.temperatures;
    chain_at.resize(settings.temperatures);
    for (std::size_t chain = first; chain < first + settings.temperatures; ++chain) {
      chain_at.at(levels[chain]) = chain;
    }
    Random random(stream(states.size() + ladder));
    for (std::size_t level = rounds[ladder]++ % 2; level + 1 < chain_at.size(); level += 2) {
      const std::size_t colder = chain_at[level];
      const std::size_t hotter = chain_at[level + 1];
      const double log_odds =
          (betas[first + level] - betas[first + level + 1]) * (score_of(hotter) - score_of(colder));
      const double chance = log_odds < 0 ? std::exp(log_odds) : 1;
      swaps[2 * (first + level)] += 1;
      swaps[2 * (first + level) + 1] += chance;
      if (random.uniform() < chance) std::swap(levels[colder], levels[hotter]);
    }
    random.save(stream(states.size() + ladder));
    // A round trip goes from the coldest level to the hottest and back.
    for (const std::size_t chain : chain_at) {
      std::int64_t* own = &passages[kPassageColumns * chain];
      if (levels[chain] == 0) {
        own[kRoundTrips] += own[kLastEnd] == kHottest ? 1 : 0;
        own[kLastEnd] = kColdest;
      } else if (std::cmp_equal(levels[chain] + 1, chain_at.size()) && own[kLastEnd] == kColdest) {
        own[kLastEnd] = kHottest;
      }
    }
  }
};

}  // namespace geoacoustic
