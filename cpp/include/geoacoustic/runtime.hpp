// What the library finds on the machine that it runs on.
#pragma once

#include <cstddef>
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

}  // namespace geoacoustic
