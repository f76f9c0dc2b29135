#include "geoacoustic/sampler.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "geoacoustic/runtime.hpp"
#include "mcmc/parts.hpp"

namespace geoacoustic {

std::vector<std::string> move_names() {
  std::vector<std::string> names;
  for (const Move& move : moves()) names.emplace_back(move.name);
  names.emplace_back("jump_refitted");
  names.emplace_back("langevin");
  return names;
}

Sampler::Sampler(Prior prior, std::shared_ptr<const Likelihood> likelihood,
                 SamplerSettings settings) {
  require(likelihood != nullptr && settings.ladders > 0 && settings.temperatures > 0,
          "a sampler needs a likelihood, a ladder and a temperature");
  require(settings.teams > 0 && settings.ladders % settings.teams == 0, "teams must be equal");
  parts_ = std::make_unique<Parts>(std::move(prior), std::move(likelihood), std::move(settings));
  Parts& p = *parts_;
  std::vector<double>& weights = p.cumulative_weights = p.settings.move_weights;
  if (weights.empty()) {
    const PriorSettings& bounds = p.prior.settings();
    for (const Move& move : moves()) {
      const bool barred =
          (move.needs == Needs::kFreeCount && bounds.min_interfaces == bounds.max_interfaces) ||
          (move.needs == Needs::kUnknowns && p.space.unknowns() + p.space.transition().size() == 0);
      weights.push_back(barred ? 0 : move.weight);
    }
  }
  require(weights.size() == moves().size() && weights.size() + 2 <= kMaxMoves,
          "each move needs a weight");
  std::partial_sum(weights.begin(), weights.end(), weights.begin());
  for (std::size_t i = 0; i < p.tally_locks.size(); ++i) {
    p.layout.initialise(&p.tuning[i * p.layout.values()]);
  }
  for (std::size_t i = 0; i < chains() + p.settings.ladders; ++i) {
    Random random(p.settings.seed, i);
    if (i < chains()) {
      p.draw(p.states[i], random);
      p.states[i].log_likelihood = kImpossible;
      p.levels[i] = static_cast<std::int64_t>(i % p.settings.temperatures);
    }
    random.save(p.stream(i));
  }
}

Sampler::~Sampler() = default;

std::size_t Sampler::state_size() const { return parts_->row_size(); }
std::size_t Sampler::chains() const { return parts_->states.size(); }

std::size_t Sampler::most_per_sweep() const {
  const Parts& p = *parts_;
  const auto [steps, jumps, langevin] = p.effort();
  const std::size_t cost = p.jacobian_cost();
  return chains() * (steps + jumps * (2 * cost + 1) + (langevin > 0 ? (langevin + 1) * cost : 0)) +
         p.settings.ladders * p.peak_jumps;
}

void Sampler::get_states(std::span<double> rows) const {
  require(rows.size() == chains() * state_size(), "each chain needs one row");
  std::ranges::fill(rows, 0);
  for (std::size_t chain = parts_->first_owned; chain < parts_->last_owned; ++chain) {
    parts_->write_row(parts_->states[chain], rows.subspan(chain * state_size(), state_size()));
  }
}

void Sampler::set_states(std::span<const double> rows) {
  require(rows.size() == chains() * state_size(), "each chain needs one row");
  for (std::size_t chain = parts_->first_owned; chain < parts_->last_owned; ++chain) {
    parts_->read_row(rows.subspan(chain * state_size(), state_size()), parts_->states[chain]);
  }
}

void Sampler::get_cold(std::span<double> rows) const {
  require(rows.size() == parts_->settings.ladders * state_size(), "each ladder needs one row");
  for (std::size_t ladder = 0; ladder < parts_->settings.ladders; ++ladder) {
    parts_->write_cold(ladder, rows.subspan(ladder * state_size(), state_size()));
  }
}

void Sampler::own(std::size_t first, std::size_t last) {
  require(first <= last && last <= chains(), "no such chains");
  parts_->first_owned = first;
  parts_->last_owned = last;
}

void Sampler::set_likelihood(std::shared_ptr<const Likelihood> likelihood) {
  require(likelihood != nullptr && likelihood->unknowns() == parts_->space.unknowns(),
          "the new likelihood must have the unknowns of the old");
  Parts& p = *parts_;
  p.likelihood = std::move(likelihood);
  p.space = Space(p.prior, *p.likelihood);
  for (State& state : p.states) p.space.complete(state);
}

void Sampler::evaluate(int threads) {
  parts_->work_on_all(threads, [](std::size_t /*chain*/) { return true; }, Parts::reevaluate);
}

std::size_t Sampler::peak_size() const { return PeakMixture::row_size(parts_->space); }

void Sampler::set_peaks(std::span<const double> rows, std::size_t jumps) {
  Parts& p = *parts_;
  require(rows.size() % (p.peaks.size() * peak_size()) == 0, "each team needs as many peaks");
  const std::size_t size = rows.size() / p.peaks.size();
  for (std::size_t team = 0; team < p.peaks.size(); ++team) {
    p.peaks[team] = PeakMixture(p.space, rows.subspan(team * size, size));
  }
  p.peak_jumps = jumps;
}

void Sampler::set_penalty(double per_parameter) { parts_->penalty = per_parameter; }

void Sampler::move(int threads) {
  Parts& p = *parts_;
  p.work_on_all(threads, [&](std::size_t chain) { return p.beta_of(chain) > 0; }, p.turn());
}

void Sampler::scores(std::span<double> by_chain) const {
  require(by_chain.size() == chains(), "each chain needs one score");
  for (std::size_t chain = 0; chain < chains(); ++chain) {
    by_chain[chain] = parts_->owns(chain) ? parts_->score(chain) : 0;
  }
}

void Sampler::swap_levels(std::span<const double> scores) {
  require(scores.size() == chains(), "each chain needs one score");
  for (std::size_t ladder = 0; ladder < parts_->settings.ladders; ++ladder) {
    parts_->swap_ladder(ladder, [&](std::size_t chain) { return scores[chain]; });
  }
}

void Sampler::run(std::size_t sweeps, std::size_t thin, std::span<double> cold, int threads) {
  Parts& p = *parts_;
  const std::size_t rungs = p.settings.temperatures;
  require(p.first_owned % rungs == 0 && p.last_owned % rungs == 0, "run() needs whole ladders");
  require(thin > 0 &&
              (cold.empty() || cold.size() == sweeps / thin * p.settings.ladders * state_size()),
          "each draw needs one row for each ladder");
  std::ranges::fill(cold, 0);
  const std::size_t first = p.first_owned / rungs;
  const std::size_t ladders = p.last_owned / rungs - first;
  const auto finish_sweep = [&](std::size_t sweep, std::size_t ladder) {
    p.swap_ladder(ladder, [&](std::size_t chain) { return p.score(chain); });
    if (cold.empty() || (sweep + 1) % thin != 0) return;
    p.write_cold(ladder, cold.subspan((sweep / thin * p.settings.ladders + ladder) * state_size(),
                                      state_size()));
  };
  const auto workers = static_cast<std::size_t>(std::max(threads, 1));
  if (!p.likelihood->batched() && (ladders % workers == 0 || ladders >= 8 * workers)) {
    parallel_for(ladders, threads, [&](std::size_t i) {
      for (std::size_t sweep = 0; sweep < sweeps; ++sweep) {
        for (std::size_t chain = (first + i) * rungs; chain < (first + i + 1) * rungs; ++chain) {
          if (p.beta_of(chain) > 0) p.work_alone(chain, p.turn());
        }
        finish_sweep(sweep, first + i);
      }
    });
    return;
  }
  for (std::size_t sweep = 0; sweep < sweeps; ++sweep) {
    move(threads);
    for (std::size_t i = 0; i < ladders; ++i) finish_sweep(sweep, first + i);
  }
}

void Sampler::adapt(double rate, int threads) {
  Parts& p = *parts_;
  parallel_for(p.tally_locks.size(), threads, [&](std::size_t i) {
    p.layout.adapt(&p.tuning[i * p.layout.values()], &p.tallies[i * p.layout.tallies()], rate);
  });
}

std::span<double> Sampler::betas() { return parts_->betas; }
std::span<std::int64_t> Sampler::levels() { return parts_->levels; }
std::span<std::uint64_t> Sampler::streams() { return parts_->streams; }
std::span<std::int64_t> Sampler::tallies() { return parts_->tallies; }
std::span<double> Sampler::tuning() { return parts_->tuning; }
std::span<std::int64_t> Sampler::counts() { return parts_->counts; }
std::span<std::int64_t> Sampler::cold_moves() { return parts_->cold_moves; }
std::span<double> Sampler::swaps() { return parts_->swaps; }
std::span<std::int64_t> Sampler::rounds() { return parts_->rounds; }
std::span<std::int64_t> Sampler::passages() { return parts_->passages; }

double Sampler::likelihood_share() const {
  return static_cast<double>(parts_->likelihood_time) /
         static_cast<double>(std::max<std::int64_t>(parts_->move_time, 1));
}

}  // namespace geoacoustic
