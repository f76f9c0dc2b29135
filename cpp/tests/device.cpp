// The device's kernels against the CPU, at sizes that fill no tile, block or chunk evenly.
#include <algorithm>
#include <cstdio>

#include "check.hpp"
#include "device/batcher.hpp"
#include "geoacoustic/joint.hpp"
#include "geoacoustic/sampler.hpp"

namespace geoacoustic::tests {
namespace {

// Relative to the log-likelihood, or to the number of data if that is larger.
void compare(const char* name, const std::shared_ptr<Likelihood>& cpu, std::size_t count,
             std::initializer_list<Sediment> sediments, bool emulated) {
  const auto batcher = (emulated ? device::emulated_batcher : device::cuda_batcher)(*cpu, 0);
  const auto data = static_cast<double>(batcher->data());
  const auto moved = on_device(cpu, {.emulated = emulated});
  double worst = 0;
  std::size_t possible = 0;
  for (const Sediment sediment : sediments) {
    const Seabeds seabeds(count, sediment);
    const std::vector<double> expected = seabeds.evaluate(*cpu);
    const std::vector<double> found = seabeds.evaluate(*moved);
    for (std::size_t i = 0; i < count; ++i) {
      if (expected[i] == kImpossible && found[i] == kImpossible) continue;
      const double error = std::abs(found[i] - expected[i]) / std::max(std::abs(expected[i]), data);
      check(error < 1e-4, std::string(name) + " differs from the CPU by " + std::to_string(error));
      worst = std::max(worst, error);
      ++possible;
    }
  }
  check(2 * possible > count, std::string(name) + " has too few possible seabeds");
  std::printf("%s: within %.1e of the CPU\n", name, worst);
}

void compare_curvature(const char* name, const std::shared_ptr<Likelihood>& cpu, std::size_t count,
                       bool emulated) {
  const auto moved = on_device(cpu, {.emulated = emulated});
  for (const Sediment sediment : {Sediment::kFluid, Sediment::kGrains, Sediment::kElastic}) {
    const Seabeds seabeds(count, sediment);
    std::vector<std::vector<Variation>> variations(count);
    std::vector<Curvature> found(count);
    std::vector<double> memory;
    std::vector<Linearisation> requests;
    for (std::size_t i = 0; i < count; ++i) {
      variations[i] = every_variation(seabeds.batch()[i]);
      variations[i].resize(std::min(variations[i].size(), device::kMaxVariations));
      found[i].reset(variations[i].size());
      requests.push_back(
          {.hypothesis = {.seabed = seabeds.batch()[i], .unknowns = {}, .memory = memory},
           .variations = variations[i],
           .size = kVariation,
           .curvature = found[i]});
    }
    const std::int64_t launches = device::traffic().launches;
    moved->linearise_batch(requests, 1);
    check(device::traffic().launches > launches, "derivatives go to the device");
    for (const auto& [hypothesis, along, size, curvature, value] : requests) {
      const std::size_t n = along.size();
      Curvature expected;
      expected.reset(n);
      const double right = cpu->linearise(hypothesis, along, size, expected);
      check(std::abs(value - right) < 1e-4 * (std::abs(right) + 400),
            std::string(name) + "'s value");
      const auto scale = [&](std::size_t i) {
        return std::sqrt(expected.matrix[i * n + i]) + 1e-2;
      };
      for (std::size_t i = 0; i < n; ++i) {
        check(std::abs(curvature.gradient[i] - expected.gradient[i]) < 0.1 * scale(i),
              std::string(name) + "'s gradient");
        for (std::size_t j = 0; j <= i; ++j) {
          check(std::abs(curvature.matrix[i * n + j] - expected.matrix[i * n + j]) <
                    0.01 * scale(i) * scale(j),
                std::string(name) + "'s curvature");
        }
      }
    }
  }
}

// The same numbers as another likelihood, but only in batches.
class InBatches final : public Likelihood {
 public:
  explicit InBatches(std::shared_ptr<const Likelihood> data) : data_(std::move(data)) {}
  [[nodiscard]] double evaluate(const Hypothesis& /*hypothesis*/, double /*floor*/) const override {
    throw std::logic_error("the sampler asked for a single seabed");
  }
  void evaluate_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                      std::span<double> values, int threads) const override {
    data_->Likelihood::evaluate_batch(batch, unknown_rows, values, threads);
  }
  void linearise_batch(std::span<Linearisation> requests, int threads) const override {
    data_->linearise_batch(requests, threads);
  }
  [[nodiscard]] bool batched() const override { return true; }
  [[nodiscard]] bool differentiable() const override { return true; }
  [[nodiscard]] bool analytic() const override { return true; }
  [[nodiscard]] Probe probe() const override { return data_->probe(); }

 private:
  std::shared_ptr<const Likelihood> data_;
};

// The states after a climb, a search for peaks, and sweeps with every kind of move.
std::vector<double> explored(const std::shared_ptr<const Likelihood>& likelihood, int threads) {
  PriorSettings settings;
  settings.max_depth = 4;
  settings.max_interfaces = 2;
  settings.properties = {
      {.rows = {{0, 1500, 2000}}}, {.rows = {{0, 1400, 2100}}}, {.rows = {{0, 0.2, 0.2}}}};
  Sampler sampler(Prior(settings), likelihood,
                  {.ladders = 5, .teams = 1, .steps = 4, .refitted_jumps = 3, .move_weights = {}});
  sampler.evaluate(threads);
  sampler.climb(2, threads);
  std::vector<double> peaks(sampler.chains() * sampler.peak_size());
  sampler.find_peaks(peaks, threads);
  sampler.set_peaks(peaks, 2);
  sampler.run(3, 1, {}, threads);
  std::vector<double> rows(sampler.chains() * sampler.state_size());
  sampler.get_states(rows);
  return rows;
}

void check_lockstep() {
  const auto echoes = reflection(11, 1, 0, 1e-3);
  check(explored(echoes, 1) == explored(std::make_shared<InBatches>(echoes), 2),
        "chains in lockstep do what they would do alone");
  const auto joint = std::make_shared<JointLikelihood>(
      std::vector<std::shared_ptr<const Likelihood>>{echoes, reflection(5, 1, 0, 1e-3, 0.3)});
  check(explored(joint, 1) == explored(std::make_shared<InBatches>(joint), 1),
        "and so they do with joint data");
}

void check_reuse() {
  const auto first = reflection(33, 5, 9, 1e-3);
  const auto& data = dynamic_cast<const ReflectionLikelihood&>(*first);
  const std::int64_t before = device::traffic().bytes_kept;
  const auto placed = on_device(first, {.emulated = true});
  const std::int64_t whole = device::traffic().bytes_kept - before;
  const auto next = on_device(std::make_shared<ReflectionLikelihood>(data.plan(), data.noise()),
                              {.emulated = true});
  check(10 * (device::traffic().bytes_kept - before - whole) < whole, "a plan is sent only once");
  const Seabeds seabeds(3, Sediment::kFluid);
  check(seabeds.evaluate(*next) == seabeds.evaluate(*placed), "and serves both");
}

void compare_all(bool emulated) {
  using enum Sediment;
  const std::size_t many = emulated ? 29 : 4099;
  compare("plane waves", reflection(131, 5, 0, 1e-3), many, {kFluid, kGrains, kElastic}, emulated);
  compare("plane waves in double", reflection(2, 7, 0, 1e-6), 1, {kFluid, kGrains, kElastic},
          emulated);
  compare("spherical waves", reflection(33, 5, 9, 1e-3), many, {kFluid, kGrains, kElastic},
          emulated);
  compare("spherical waves in tiles", reflection(3, 7, 5, 1e-5), 5, {kFluid, kGrains, kElastic},
          emulated);
  compare_curvature("plane waves", reflection(131, 7, 0, 1e-6), 5, emulated);
  compare_curvature("spherical waves", reflection(33, 5, 9, 1e-3), many, emulated);
  compare_curvature("spherical waves in tiles", reflection(3, 7, 5, 1e-5), 3, emulated);
  compare("dispersion", dispersion(43, 0.3), many, {kFluid, kGrains}, emulated);
  compare("dispersion in double", dispersion(3, 1e-2), 14, {kFluid, kGrains}, emulated);
  compare("a vertical array", field(7, false, FieldSolver::kFastField, 3e-2), many,
          {kFluid, kElastic}, emulated);
  compare("a towed array", field(5, true, FieldSolver::kFastField, 1e-4), 5, {kGrains, kElastic},
          emulated);
  compare("a range scan", field(129, true, FieldSolver::kFastField, 1e-2), 3, {kElastic}, emulated);
}

}  // namespace

void test_emulated_device() {
  compare_all(true);
  check_lockstep();
  check_reuse();
  check(on_device(field(5, false, FieldSolver::kModes, 1e-2), {.emulated = true}) == nullptr,
        "mode sums have no kernel");

  // A device that holds other data stands for one that computes wrongly.
  const Seabeds seabeds(5, Sediment::kFluid);
  const auto right = reflection(9, 1, 0, 1e-3);
  const auto faulty = [&](bool required) {
    return device::checked(right, device::emulated_batcher(*reflection(9, 1, 0, 1e-3, 0.41), 0),
                           required);
  };
  check(seabeds.evaluate(*faulty(false)) == seabeds.evaluate(*right), "the CPU takes over");
  bool refused = false;
  try {
    static_cast<void>(seabeds.evaluate(*faulty(true)));
  } catch (const DeviceError&) {
    refused = true;
  }
  check(refused, "a device that disagrees is refused");
}

void test_real_device() {
  const Devices devices = cuda_devices();
  if (devices.count > 0) {
    compare_all(false);
  } else {
    std::printf("SKIPPED the tests on a device: %s\n", devices.reason.c_str());
  }
}

}  // namespace geoacoustic::tests
