// Memory, streams and launches: CUDA's under nvcc, and else their emulation on the host.
#pragma once

#include <cstddef>
#include <cstring>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <new>
#include <string>
#include <vector>

#include "device/batcher.hpp"
#include "numerics/arithmetic.hpp"

#ifdef __CUDACC__
#include <cuda_runtime.h>
#define GEOACOUSTIC_BACKEND cuda
#else
#define GEOACOUSTIC_BACKEND emulated
#endif

namespace geoacoustic::device::GEOACOUSTIC_BACKEND {

inline constexpr int kThreads = 128;         // of a block, and so the nodes of a tile
inline constexpr std::size_t kChunk = 2048;  // seabeds in one launch

// A kernel is a body that a block runs in phases. each() gives every thread its part of one phase,
// and ends in a barrier. Between phases, all threads do the same and only read.
class Block {
 public:
  GEOACOUSTIC_INLINE explicit Block(int index) : index_(index) {}
  [[nodiscard]] GEOACOUSTIC_INLINE int index() const { return index_; }

  template <class Work>
  GEOACOUSTIC_INLINE void each(Work work) {
#ifdef __CUDA_ARCH__
    work(static_cast<int>(threadIdx.x));
    __syncthreads();
#else
    // A new order in each phase, so that a thread that counts on another's turn is found out.
    ++phase_;
    for (int turn = 0; turn < kThreads; ++turn)
      work((turn * (phase_ % 64 * 2 + 1) + 37) % kThreads);
#endif
  }

  template <class Work>
  GEOACOUSTIC_INLINE void spread(int count, Work work) {
    each([&](int thread) {
      for (int i = thread; i < count; i += kThreads) work(i);
    });
  }

  template <class Work>
  GEOACOUSTIC_INLINE void alone(Work work) {
    spread(1, [&](int /*index*/) { work(); });
  }

  // The sum of term(i) for i below `count`, by a tree in shared memory.
  template <class Term>
  GEOACOUSTIC_INLINE double sum(double (&tree)[kThreads], int count, Term term) {
    each([&](int thread) {
      tree[thread] = 0;
      for (int i = thread; i < count; i += kThreads) tree[thread] += term(i);
    });
    for (int half = kThreads / 2; half > 0; half /= 2) {
      spread(half, [&](int i) { tree[i] += tree[i + half]; });
    }
    const double total = tree[0];
    each([](int /*thread*/) {});  // all must have read it before the tree is used again
    return total;
  }

 private:
  int index_;
  int phase_ = 0;
};

#ifdef __CUDACC__

inline std::size_t chunk_of(std::size_t /*batch*/) { return kChunk; }

inline void check(cudaError_t status) {
  if (status != cudaSuccess)
    throw DeviceError(std::string("CUDA failed: ") + cudaGetErrorString(status));
}

inline void use_device(int device) { check(cudaSetDevice(device)); }

template <bool Pinned>
std::shared_ptr<void> allocate(std::size_t bytes) {
  void* memory = nullptr;
  check(Pinned ? cudaMallocHost(&memory, bytes + 1) : cudaMalloc(&memory, bytes + 1));
  return {memory, [](void* held) { Pinned ? cudaFreeHost(held) : cudaFree(held); }};
}

template <class Body>
__global__ void __launch_bounds__(kThreads, 1) run_blocks(const Body body) {
  __shared__ typename Body::Shared shared;
  Block block(static_cast<int>(blockIdx.x));
  body(block, shared);
}

class Stream {
 public:
  Stream() { check(cudaStreamCreateWithFlags(&stream_, cudaStreamNonBlocking)); }
  ~Stream() { cudaStreamDestroy(stream_); }
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;

  void copy(void* to, const void* from, std::size_t bytes) {
    if (bytes > 0) check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, stream_));
  }
  template <class Body>
  void launch(std::size_t blocks, const Body& body) {
    run_blocks<<<static_cast<unsigned>(blocks), kThreads, 0, stream_>>>(body);
    check(cudaGetLastError());
  }
  void wait() { check(cudaStreamSynchronize(stream_)); }

 private:
  cudaStream_t stream_{};
};

#else

// Small tests must fill both streams too.
inline std::size_t chunk_of(std::size_t batch) { return batch < 32 ? 13 : kChunk; }

inline void use_device(int /*device*/) {}

// Of the exact size, for the address sanitizer, and full of NaN.
template <bool Pinned>
std::shared_ptr<void> allocate(std::size_t bytes) {
  return {std::memset(::operator new(bytes), 0xff, bytes),
          [](void* held) { ::operator delete(held); }};
}

// As on a device, nothing is sure to be done before wait().
class Stream {
 public:
  void copy(void* to, const void* from, std::size_t bytes) {
    if (bytes > 0) queue_.emplace_back([=] { std::memcpy(to, from, bytes); });
  }
  template <class Body>
  void launch(std::size_t blocks, const Body& body) {
    queue_.emplace_back([=] {
      for (std::size_t index = blocks; index-- > 0;) {
        const auto shared = allocate<false>(sizeof(typename Body::Shared));
        Block block(static_cast<int>(index));
        body(block, *static_cast<typename Body::Shared*>(shared.get()));
      }
    });
  }
  void wait() {
    for (const auto& work : queue_) work();
    queue_.clear();
  }

 private:
  std::vector<std::function<void()>> queue_;
};

#endif

// A plan's arrays, which stay on the device for as long as it lives.
class Store {
 public:
  template <class T>
  const T* keep(const T* values, std::size_t count) {
    const auto& memory = held_.emplace_back(allocate<false>(count * sizeof(T)));
    stream_.copy(memory.get(), values, count * sizeof(T));
    stream_.wait();
    traffic().bytes_kept += static_cast<std::int64_t>(count * sizeof(T));
    return static_cast<const T*>(memory.get());
  }
  template <class Values>
  auto keep(const Values& values) {
    return keep(values.data(), values.size());
  }
  void share(std::shared_ptr<void> kept) { held_.push_back(std::move(kept)); }

 private:
  Stream stream_;
  std::vector<std::shared_ptr<void>> held_;
};

// What `make` gives, unless one with the same key is still in use. So each ping of a track takes
// over what the last one put on the device.
template <class Value, class Key, class Make>
std::shared_ptr<Value> reused(const Key& key, Make make) {
  static std::mutex lock;
  static std::map<Key, std::weak_ptr<Value>> living;
  const std::scoped_lock held(lock);
  std::erase_if(living, [](const auto& entry) { return entry.second.expired(); });
  std::shared_ptr<Value> value = living[key].lock();
  if (!value) living[key] = value = make();
  return value;
}

}  // namespace geoacoustic::device::GEOACOUSTIC_BACKEND
