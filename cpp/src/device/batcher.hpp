// What the host knows of a likelihood's kernel, whether on a device or emulated.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <span>

#include "geoacoustic/device.hpp"

namespace geoacoustic::device {

inline constexpr std::size_t kMaxMedia = 64;  // of a seabed, which a block keeps in shared memory
inline constexpr std::size_t kMaxVariations = 72;  // eleven elastic media have 65

// What this process has asked of its devices, for benchmarks and tests.
struct Traffic {
  std::atomic<std::int64_t> launches, bytes_sent, bytes_returned;
  std::atomic<std::int64_t> bytes_kept;   // of plans and data, sent once
  std::atomic<std::int64_t> nanoseconds;  // spent waiting
};
Traffic& traffic();

// What a kernel gives for a seabed that it cannot vouch for. The CPU then evaluates that one.
inline constexpr double kDeferred = -kImpossible;

// For one thread at a time, and seabeds without gradients.
class Batcher {
 public:
  virtual ~Batcher() = default;
  virtual void evaluate(const SeabedBatch& batch, std::span<const double> unknown_rows,
                        std::span<double> values) = 0;
  [[nodiscard]] virtual bool linearises() const = 0;
  virtual void linearise(std::span<const Linearisation> requests, std::span<double> values) = 0;
  [[nodiscard]] virtual std::size_t data() const = 0;  // how many
};

// Null for data that have no kernel. Both are cuda/backend.cu.
std::unique_ptr<Batcher> cuda_batcher(const Likelihood& likelihood, int device);
std::unique_ptr<Batcher> emulated_batcher(const Likelihood& likelihood, int device);

// `batcher` is trusted only once it has agreed with `reference`.
std::shared_ptr<Likelihood> checked(std::shared_ptr<const Likelihood> reference,
                                    std::unique_ptr<Batcher> batcher, bool required);

}  // namespace geoacoustic::device
