// Seabeds in and log-likelihoods out, through pinned memory. Two streams take turns, so that one
// chunk is copied while the other is computed.
#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdint>
#include <utility>

#include "chunk.hpp"
#include "device/batcher.hpp"

namespace geoacoustic::device::GEOACOUSTIC_BACKEND {

template <class Plan, bool Linearise>
struct Launch {
  using Shared = typename Plan::Shared;
  Plan plan;
  Chunk chunk;

  GEOACOUSTIC_INLINE void operator()(Block& block, Shared& shared) const {
    double value = 0;
    if constexpr (Linearise) {
      value = plan.linearise(chunk, block, shared);
    } else {
      value = plan.evaluate(chunk, block, shared);
    }
    block.alone([&] { chunk.values[block.index()] = value; });
  }
};

// One stream, and the memory of the chunk that it works on.
class Slot {
 public:
  // Makes room for all that will be staged.
  void begin(std::size_t bytes) {
    staged_.holding(bytes);
    input_.holding(bytes);
    used_ = 0;
  }
  // An array to fill, and where it will lie on the device.
  template <class T>
  struct Staged {
    T* host;
    const T* device;
  };
  template <class T>
  Staged<T> stage(std::size_t count) {
    static_assert(sizeof(T) % 8 == 0, "each array must leave the next one aligned");
    const std::size_t at = std::exchange(used_, used_ + count * sizeof(T));
    return {reinterpret_cast<T*>(staged_.data() + at), reinterpret_cast<T*>(input_.data() + at)};
  }

  template <bool Linearise, class Plan>
  void submit(const Plan& plan, Chunk chunk, std::size_t count, std::size_t curvatures) {
    const std::size_t bytes = count * sizeof(double) + curvatures * sizeof(float);
    chunk.values = reinterpret_cast<double*>(output_.holding(bytes));
    chunk.curvatures = reinterpret_cast<float*>(chunk.values + count);
    chunk.scratch = scratch_.holding(count * chunk.scratch_bytes);
    stream_.copy(input_.data(), staged_.data(), used_);
    stream_.launch(count, Launch<Plan, Linearise>{.plan = plan, .chunk = chunk});
    stream_.copy(returned_.holding(bytes), chunk.values, bytes);
    traffic().launches += 1;
    traffic().bytes_sent += static_cast<std::int64_t>(used_);
    traffic().bytes_returned += static_cast<std::int64_t>(bytes);
  }

  // The values, which any curvatures follow.
  const double* wait() {
    const auto start = std::chrono::steady_clock::now();
    stream_.wait();
    traffic().nanoseconds +=
        std::chrono::nanoseconds(std::chrono::steady_clock::now() - start).count();
    return reinterpret_cast<const double*>(returned_.data());
  }

 private:
  template <bool Pinned>
  struct Buffer {
    std::shared_ptr<void> memory;
    std::size_t size = 0;

    [[nodiscard]] std::byte* data() const { return static_cast<std::byte*>(memory.get()); }
    std::byte* holding(std::size_t bytes) {
      if (bytes > size) {
        memory.reset();
        size = 0;
        memory = allocate<Pinned>(bytes);
        size = bytes;
      }
      return data();
    }
  };

  Buffer<true> staged_, returned_;
  Buffer<false> input_, output_, scratch_;
  Stream stream_;
  std::size_t used_ = 0;
};

// All the likelihoods on one device share these.
struct Slots {
  std::mutex lock;
  std::array<Slot, 2> each;
};

template <class Plan>
class Pipeline final : public Batcher {
 public:
  template <class Source>
  Pipeline(const Source& likelihood, int device)
      : width_(likelihood.unknowns()),
        builder_{.device = device, .store = {}},
        plan_(Plan::build(likelihood, builder_)),
        slots_(reused<Slots>(device, [] { return std::make_shared<Slots>(); })) {}

  void evaluate(const SeabedBatch& batch, std::span<const double> unknown_rows,
                std::span<double> values) override {
    Plan::admit(batch);
    const std::size_t scratch_bytes = builder_.scratch_bytes - builder_.linearising_bytes;
    const auto submit = [&](Slot& slot, std::size_t first, std::size_t count) {
      const auto offsets = batch.offsets.subspan(first, count + 1);
      const Seabed media = batch.media.subspan(offsets.front(), offsets.back() - offsets.front());
      const auto unknowns = unknown_rows.subspan(first * width_, count * width_);
      slot.begin(media.size_bytes() + offsets.size_bytes() + unknowns.size_bytes());
      const auto own_media = slot.stage<Medium>(media.size());
      const auto own_offsets = slot.stage<std::int64_t>(offsets.size());
      const auto own_unknowns = slot.stage<double>(unknowns.size());
      std::ranges::copy(media, own_media.host);
      std::ranges::transform(offsets, own_offsets.host,
                             [&](std::int64_t offset) { return offset - offsets.front(); });
      std::ranges::copy(unknowns, own_unknowns.host);
      Chunk chunk{};
      chunk.media = own_media.device;
      chunk.offsets = own_offsets.device;
      chunk.unknowns = own_unknowns.device;
      chunk.width = static_cast<int>(width_);
      chunk.scratch_bytes = scratch_bytes;
      slot.submit<false>(plan_, chunk, count, 0);
    };
    in_chunks(values, scratch_bytes, submit, [](const float*, std::size_t, std::size_t) {});
  }

  [[nodiscard]] bool linearises() const override { return kLinearises; }

  void linearise(std::span<const Linearisation> requests, std::span<double> values) override {
    if constexpr (kLinearises) {
      in_chunks(
          values, builder_.scratch_bytes,
          [&](Slot& slot, std::size_t first, std::size_t count) {
            submit_fits(slot, requests.subspan(first, count));
          },
          [&](const float* found, std::size_t first, std::size_t count) {
            for (const Linearisation& request : requests.subspan(first, count)) {
              const std::size_t size = request.variations.size();
              for (std::size_t i = 0; i < size; ++i) {
                double* row = &request.curvature.matrix[i * size];
                for (std::size_t j = 0; j <= i; ++j) row[j] += *found++;
              }
              for (double& slope : request.curvature.gradient) slope += *found++;
            }
          });
    }
  }

  [[nodiscard]] std::size_t data() const override { return plan_.data(); }

 private:
  static constexpr std::size_t kScratchBytes = std::size_t{1} << 28U;  // of one stream
  static constexpr bool kLinearises = requires { &Plan::linearise; };

  // `collect` takes the curvatures.
  template <class Submit, class Collect>
  void in_chunks(std::span<double> values, std::size_t scratch_bytes, Submit submit,
                 Collect collect) {
    const std::scoped_lock held(slots_->lock);
    use_device(builder_.device);
    auto& slots = slots_->each;
    for (Slot& slot : slots) slot.wait();  // an earlier batch may have failed
    const std::size_t capacity =
        std::clamp<std::size_t>(kScratchBytes / scratch_bytes, 1, chunk_of(values.size()));
    const std::size_t chunks = (values.size() + capacity - 1) / capacity;
    const auto size_of = [&](std::size_t i) {
      return std::min(capacity, values.size() - i * capacity);
    };
    for (std::size_t i = 0; i < chunks + slots.size(); ++i) {
      Slot& slot = slots[i % slots.size()];
      if (i >= slots.size()) {
        const std::size_t done = i - slots.size();
        const double* found = slot.wait();
        std::copy_n(found, size_of(done), &values[done * capacity]);
        collect(reinterpret_cast<const float*>(found + size_of(done)), done * capacity,
                size_of(done));
      }
      if (i < chunks) submit(slot, i * capacity, size_of(i));
    }
  }

  void submit_fits(Slot& slot, std::span<const Linearisation> requests) const {
    std::size_t media = 0;
    std::size_t variations = 0;
    for (const Linearisation& request : requests) {
      media += request.hypothesis.seabed.size();
      variations += request.variations.size();
    }
    slot.begin(media * sizeof(Medium) + variations * sizeof(Variation) +
               (requests.size() + 1) * sizeof(std::int64_t) + requests.size() * sizeof(Chunk::Fit));
    const auto own_media = slot.stage<Medium>(media);
    const auto own_variations = slot.stage<Variation>(variations);
    const auto offsets = slot.stage<std::int64_t>(requests.size() + 1);
    const auto fits = slot.stage<Chunk::Fit>(requests.size());
    std::size_t curvatures = 0;
    variations = 0;
    offsets.host[0] = 0;
    for (std::size_t i = 0; i < requests.size(); ++i) {
      const Linearisation& request = requests[i];
      const std::size_t count = request.variations.size();
      std::ranges::copy(request.hypothesis.seabed, own_media.host + offsets.host[i]);
      std::ranges::copy(request.variations, own_variations.host + variations);
      offsets.host[i + 1] = offsets.host[i] + std::ssize(request.hypothesis.seabed);
      fits.host[i] = {.first_variation = variations,
                      .first_value = curvatures,
                      .count = static_cast<int>(count),
                      .size = request.size};
      variations += count;
      curvatures += count * (count + 3) / 2;
    }
    Chunk chunk{};
    chunk.media = own_media.device;
    chunk.offsets = offsets.device;
    chunk.scratch_bytes = builder_.scratch_bytes;
    chunk.fits = fits.device;
    chunk.variations = own_variations.device;
    slot.submit<true>(plan_, chunk, requests.size(), curvatures);
  }

  std::size_t width_;
  Builder builder_;
  Plan plan_;
  std::shared_ptr<Slots> slots_;
};

}  // namespace geoacoustic::device::GEOACOUSTIC_BACKEND
