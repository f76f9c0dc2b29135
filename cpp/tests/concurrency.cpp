// One plan from many threads, and after fork.
#ifndef _WIN32
#include <sys/wait.h>
#include <unistd.h>
#endif

#include <atomic>
#include <thread>

#include "check.hpp"
#include "geoacoustic/device.hpp"
#include "geoacoustic/joint.hpp"
#include "geoacoustic/sampler.hpp"

namespace geoacoustic::tests {
namespace {

std::vector<double> sampled(const std::shared_ptr<const Likelihood>& likelihood, int threads) {
  PriorSettings settings;
  settings.max_depth = 4;
  settings.max_interfaces = 2;
  settings.properties = {
      {.rows = {{0, 1700, 2000}}}, {.rows = {{0, 1400, 2100}}}, {.rows = {{0, 0.2, 0.2}}}};
  Sampler sampler(Prior(settings), likelihood,
                  {.ladders = 2,
                   .temperatures = 2,
                   .teams = 1,
                   .steps = 4,
                   .refitted_jumps = 3,
                   .langevin_steps = 3,
                   .move_weights = {}});
  sampler.betas()[1] = sampler.betas()[3] = 0.5;
  sampler.evaluate(threads);
  if (sampler.most_per_climb() > 0) {
    sampler.shake(0);
    sampler.climb(2, threads);
  }
  sampler.run(2, 1, {}, threads);
  sampler.adapt(1, threads);
  std::vector<double> rows(sampler.chains() * sampler.state_size());
  sampler.get_states(rows);
  return rows;
}

// Scratch space is thread_local. Storage that was freed too soon comes back as new, and zero.
bool storage_outlives_destructors() {
  thread_local int mark = 0;
  struct Witness {
    int* seen;
    ~Witness() { *seen = mark; }
  };
  int seen = 0;
  std::thread([&] {
    mark = 1;
    thread_local const Witness witness{&seen};
  }).join();
  return seen == 1;
}

}  // namespace

void test_threads_and_fork() {
  check(storage_outlives_destructors(), "a thread's objects are destroyed before they are freed");
  const Seabeds seabeds(17, Sediment::kGrains);
  const std::shared_ptr<Likelihood> joint =
      std::make_shared<JointLikelihood>(std::vector<std::shared_ptr<const Likelihood>>{
          reflection(11, 5, 9, 1e-3), dispersion(5, 0.3),
          field(5, false, FieldSolver::kModes, 1e-2),
          field(3, true, FieldSolver::kFastField, 3e-2)});
  const std::vector<double> expected = seabeds.evaluate(*joint);
  const auto emulated = on_device(joint, {.emulated = true});
  const Seabeds few(3, Sediment::kFluid);
  const std::vector<double> on_grid = few.evaluate(*emulated);
  std::atomic<int> agreeing = 0;
  std::vector<std::thread> threads;
  threads.reserve(3);
  for (int i = 1; i <= 3; ++i) {
    threads.emplace_back([&, i] {
      agreeing +=
          seabeds.evaluate(*joint, i) == expected && few.evaluate(*emulated) == on_grid ? 1 : 0;
    });
  }
  for (std::thread& thread : threads) thread.join();
  check(agreeing == 3, "threads that share a plan agree");
  check(sampled(joint, 1) == sampled(joint, 3), "the sampler does not depend on its threads");
  const auto echoes = reflection(11, 1, 0, 1e-3);
  check(sampled(echoes, 1) == sampled(echoes, 3), "nor does a climb");

#ifndef _WIN32
  const pid_t child = fork();
  if (child == 0) _exit(seabeds.evaluate(*joint, 2) == expected ? 0 : 1);
  int status = 1;
  check(waitpid(child, &status, 0) == child && status == 0, "a plan works after fork");
#endif
}

}  // namespace geoacoustic::tests
