// Seabeds in and log-likelihoods out, through pinned memory. Two streams take turns, so that one
// chunk is copied while the other is computed.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "device/batcher.hpp"
#include "runtime.hpp"

namespace geoacoustic::device::GEOACOUSTIC_BACKEND {

// One launch's seabeds, a block to each.
struct Chunk {
  const Medium* media;
  const std::int64_t* offsets;
  const double* unknowns;
  int width;  // of a row of unknowns
  double* values;
  std::byte* scratch;
  std::size_t scratch_bytes;  // of each block

  [[nodiscard]] GEOACOUSTIC_INLINE const Medium* seabed(int i) const { return media + offsets[i]; }
  [[nodiscard]] GEOACOUSTIC_INLINE int count(int i) const {
    return static_cast<int>(offsets[i + 1] - offsets[i]);
  }
  [[nodiscard]] GEOACOUSTIC_INLINE const double* shares(int i) const {
    return unknowns + std::ptrdiff_t{i} * width;
  }
};

// An array in each block's own part of global memory.
template <class T>
struct Scratch {
  std::size_t offset;

  [[nodiscard]] GEOACOUSTIC_INLINE T* in(const Chunk& chunk, const Block& block) const {
    return reinterpret_cast<T*>(chunk.scratch + chunk.scratch_bytes * block.index() + offset);
  }
};

// What a kernel's plan is built with.
struct Builder {
  Store store;
  std::size_t scratch_bytes = 0;

  template <class T>
  Scratch<T> scratch(std::size_t count) {
    const Scratch<T> made{scratch_bytes};
    scratch_bytes += (count * sizeof(T) + 7) / 8 * 8;
    return made;
  }

  // For each tile of nodes: `rows` rows of real parts and imaginary ones. The last node pads it.
  template <class T, class Value>
  const T* tiles(std::size_t nodes, std::size_t rows, Value value) {
    std::vector<T> packed;
    for (std::size_t first = 0; first < nodes; first += kThreads) {
      for (std::size_t row = 0; row < 2 * rows; ++row) {
        for (std::size_t node = first; node < first + kThreads; ++node) {
          const Complex both = value(row / 2, std::min(node, nodes - 1));
          packed.push_back(static_cast<T>(row % 2 == 0 ? both.real() : both.imag()));
        }
      }
    }
    return store.keep(packed);
  }
};

template <class Plan>
struct Launch {
  using Shared = typename Plan::Shared;
  Plan plan;
  Chunk chunk;

  GEOACOUSTIC_INLINE void operator()(Block& block, Shared& shared) const {
    const double value = plan.evaluate(chunk, block, shared);
    block.alone([&] { chunk.values[block.index()] = value; });
  }
};

template <class Plan>
class Pipeline final : public Batcher {
 public:
  template <class Source>
  Pipeline(const Source& likelihood, int device)
      : device_(device), width_(likelihood.unknowns()), plan_(Plan::build(likelihood, builder_)) {
    capacity_ = std::clamp<std::size_t>(kScratchBytes / builder_.scratch_bytes, 1, kChunk);
  }

  void evaluate(const SeabedBatch& batch, std::span<const double> unknown_rows,
                std::span<double> values) override {
    Plan::admit(batch);
    use_device(device_);
    for (Slot& slot : slots_) slot.target = {};  // an earlier batch may have failed
    std::size_t turn = 0;
    for (std::size_t first = 0; first < batch.size(); first += capacity_) {
      const std::size_t count = std::min(capacity_, batch.size() - first);
      Slot& slot = slots_[turn++ % slots_.size()];
      collect(slot);
      submit(slot, batch.media, batch.offsets.subspan(first, count + 1),
             unknown_rows.subspan(first * width_, count * width_));
      slot.target = values.subspan(first, count);
    }
    for (Slot& slot : slots_) collect(slot);
  }

  [[nodiscard]] std::size_t data() const override { return plan_.data(); }

 private:
  static constexpr std::size_t kScratchBytes = std::size_t{1} << 28U;  // of one stream

  template <bool Pinned>
  struct Buffer {
    std::shared_ptr<void> memory;
    std::size_t size = 0;

    std::byte* holding(std::size_t bytes) {
      if (bytes > size) {
        memory.reset();
        size = 0;
        memory = allocate<Pinned>(bytes);
        size = bytes;
      }
      return static_cast<std::byte*>(memory.get());
    }
  };

  struct Slot {
    Buffer<true> staged, returned;
    Buffer<false> input, output, scratch;
    Stream stream;
    std::span<double> target;
  };

  void submit(Slot& slot, Seabed media, std::span<const std::int64_t> offsets,
              std::span<const double> unknowns) {
    const std::size_t count = offsets.size() - 1;
    const Seabed own = media.subspan(offsets.front(), offsets.back() - offsets.front());
    const std::size_t offsets_at = own.size_bytes();
    const std::size_t unknowns_at = offsets_at + offsets.size_bytes();
    const std::size_t bytes = unknowns_at + unknowns.size_bytes();
    std::byte* staged = slot.staged.holding(bytes);
    std::ranges::copy(std::as_bytes(own), staged);
    std::ranges::transform(offsets, reinterpret_cast<std::int64_t*>(staged + offsets_at),
                           [&](std::int64_t offset) { return offset - offsets.front(); });
    std::ranges::copy(std::as_bytes(unknowns), staged + unknowns_at);
    std::byte* input = slot.input.holding(bytes);
    const Chunk chunk{
        .media = reinterpret_cast<const Medium*>(input),
        .offsets = reinterpret_cast<const std::int64_t*>(input + offsets_at),
        .unknowns = reinterpret_cast<const double*>(input + unknowns_at),
        .width = static_cast<int>(width_),
        .values = reinterpret_cast<double*>(slot.output.holding(count * sizeof(double))),
        .scratch = slot.scratch.holding(count * builder_.scratch_bytes),
        .scratch_bytes = builder_.scratch_bytes};
    slot.stream.copy(input, staged, bytes);
    slot.stream.launch(count, Launch<Plan>{.plan = plan_, .chunk = chunk});
    slot.stream.copy(slot.returned.holding(count * sizeof(double)), chunk.values,
                     count * sizeof(double));
  }

  static void collect(Slot& slot) {
    slot.stream.wait();
    if (slot.target.empty()) return;
    std::memcpy(slot.target.data(), slot.returned.memory.get(), slot.target.size_bytes());
    slot.target = {};
  }

  int device_;
  std::size_t width_, capacity_ = 1;
  Builder builder_;
  Plan plan_;
  std::array<Slot, 2> slots_;
};

}  // namespace geoacoustic::device::GEOACOUSTIC_BACKEND
