// What the library finds on the machine that it runs on.
#pragma once

#include <cstddef>
#include <exception>
#include <functional>
#include <string>
#include <vector>

namespace geoacoustic {

// The instruction sets that this build and this processor share, fastest first.
std::vector<std::string> instruction_sets();

// The one in use: the fastest, unless the environment variable GEOACOUSTIC_SIMD names another.
std::string instruction_set();

// The cores that this process may run on.
int available_threads();

// Calls task(i) for each i below `count` on up to `threads` threads, and rethrows the first
// exception. No thread outlives the call, so a later fork is safe.
void parallel_for(std::size_t count, int threads, const std::function<void(std::size_t)>& task);

struct Interrupted : std::exception {
  [[nodiscard]] const char* what() const noexcept override { return "interrupted"; }
};

// Calls work(), which throws Interrupted soon after stop() returns true. Only this thread calls
// stop(), some twenty times a second. A sampler is then midway through a sweep.
void interruptibly(const std::function<bool()>& stop, const std::function<void()>& work);

// Long loops call this. It does nothing outside interruptibly().
void check_interrupt();

}  // namespace geoacoustic
