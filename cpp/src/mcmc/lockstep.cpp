// Chains that work side by side, each pausing where it needs the likelihood. A device or a user's
// function then sees the whole population in one call. Each chain draws the random numbers that it
// would draw alone.
#include <deque>
#include <optional>

#include "geoacoustic/runtime.hpp"
#include "mcmc/parts.hpp"

namespace geoacoustic {
namespace {

constexpr std::size_t kChainsPerTask = 128;
constexpr std::size_t kMostTogether = 4096;  // fills a device, and bounds the chains' workspaces

// Answers the request of each walker.
void answer(const Likelihood& likelihood, std::span<Walker* const> walkers, int threads) {
  std::vector<Medium> media;
  std::vector<std::int64_t> offsets{0};
  std::vector<double> unknowns;
  std::vector<Linearisation> fits;
  for (Walker* walker : walkers) {
    const Request& request = walker->request();
    if (request.curvature != nullptr) {
      fits.push_back(walker->linearisation());
      continue;
    }
    media.insert(media.end(), request.seabed.begin(), request.seabed.end());
    unknowns.insert(unknowns.end(), request.unknowns.begin(), request.unknowns.end());
    offsets.push_back(static_cast<std::int64_t>(media.size()));
  }
  std::vector<double> values(offsets.size() - 1);
  if (!values.empty()) {
    likelihood.evaluate_batch({.media = media, .offsets = offsets}, unknowns, values, threads);
  }
  if (!fits.empty()) likelihood.linearise_batch(fits, threads);
  auto value = values.begin();
  auto fit = fits.begin();
  for (Walker* walker : walkers) {
    Request& request = walker->request();
    request.value = request.curvature != nullptr ? (fit++)->value : *value++;
  }
}

template <class Call>
void in_parallel(std::size_t count, int threads, Call call) {
  parallel_for((count + kChainsPerTask - 1) / kChainsPerTask, threads, [&](std::size_t task) {
    const std::size_t first = task * kChainsPerTask;
    for (std::size_t i = first; i < std::min(count, first + kChainsPerTask); ++i) call(i);
  });
}

}  // namespace

struct Sampler::Parts::Turn {
  Random random;
  Walker walker;
  std::optional<Task<bool>> task;

  Turn(Parts& parts, std::size_t chain, Workspace& workspace)
      : random(parts.stream(chain)),
        walker(parts.walker_for(chain, random, workspace, Asking::kInBatches)) {}
};

void Sampler::Parts::work_together(std::span<const std::size_t> chains, int threads,
                                   const Work& work) {
  while (!chains.empty()) {
    const std::size_t count = std::min(chains.size(), kMostTogether);
    workspaces.resize(std::max(workspaces.size(), count));
    std::deque<Turn> turns;
    std::vector<Walker*> waiting;
    waiting.reserve(count);
    for (std::size_t i = 0; i < count; ++i) {
      waiting.push_back(&turns.emplace_back(*this, chains[i], workspaces[i]).walker);
    }
    in_parallel(count, threads, [&](std::size_t i) {
      State& state = workspaces[i].state = states[chains[i]];
      turns[i].task.emplace(work(chains[i], turns[i].walker, state, turns[i].random));
    });
    const auto finished = [](Walker* walker) { return !walker->request().waiting; };
    for (std::erase_if(waiting, finished); !waiting.empty(); std::erase_if(waiting, finished)) {
      answer(*likelihood, waiting, threads);
      in_parallel(waiting.size(), threads, [&](std::size_t i) {
        std::exchange(waiting[i]->request().waiting, {}).resume();
      });
    }
    in_parallel(count, threads, [&](std::size_t i) {
      const Turn& turn = turns[i];
      if (turn.task)
        book(chains[i], turn.walker, workspaces[i].state, turn.random, turn.task->result());
    });
    chains = chains.subspan(count);
  }
}

}  // namespace geoacoustic
