#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#ifdef __linux__
#include <sched.h>
#endif
#if defined(__MINGW32__) && defined(__GLIBCXX__)
#include <cxxabi.h>
#endif

#include "geoacoustic/runtime.hpp"

namespace geoacoustic {
namespace {

constexpr std::chrono::milliseconds kPollInterval{50};

struct Interruption {
  const std::function<bool()>& stop;
  std::thread::id poller = std::this_thread::get_id();
  std::chrono::steady_clock::time_point next_poll = std::chrono::steady_clock::now();
  std::atomic<bool> requested = false;
};
thread_local Interruption* interruption = nullptr;

#if defined(__MINGW32__) && defined(__GLIBCXX__)
// Here one pthread key frees a thread's thread_local objects, and another runs their destructors.
// Keys are cleaned up in the order of their making, so the destructors' key must be made first.
[[gnu::constructor]] void destroy_before_freeing() {
  abi::__cxa_thread_atexit([](void*) {}, nullptr, nullptr);
}
#endif

}  // namespace

void interruptibly(const std::function<bool()>& stop, const std::function<void()>& work) {
  Interruption own{.stop = stop};
  Interruption* const outer = std::exchange(interruption, &own);
  try {
    work();
  } catch (...) {
    interruption = outer;
    throw;
  }
  interruption = outer;
}

void check_interrupt() {
  Interruption* const own = interruption;
  if (own == nullptr) return;
  if (std::this_thread::get_id() == own->poller) {
    const auto now = std::chrono::steady_clock::now();
    if (now >= own->next_poll) {
      own->next_poll = now + kPollInterval;
      if (own->stop()) own->requested = true;
    }
  }
  if (own->requested) throw Interrupted();
}

int available_threads() {
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof(allowed), &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

void parallel_for(std::size_t count, int threads, const std::function<void(std::size_t)>& task) {
  std::atomic<std::size_t> next = 0;
  std::exception_ptr failure;
  std::mutex lock;
  std::condition_variable ended;
  std::size_t finished = 0;
  const auto guarded = [&](const auto& call) {
    try {
      call();
    } catch (...) {
      next = count;
      const std::scoped_lock held(lock);
      if (!failure) failure = std::current_exception();
    }
  };
  const auto work = [&] {
    for (std::size_t i = next++; i < count; i = next++) {
      check_interrupt();
      task(i);
    }
  };
  std::vector<std::thread> workers;
  const std::size_t wanted = std::min<std::size_t>(std::max(threads, 1), count);
  workers.reserve(wanted);
  for (std::size_t i = 1; i < wanted; ++i) {
    try {
      workers.emplace_back([&, shared = interruption] {
        interruption = shared;
        guarded(work);
        const std::scoped_lock held(lock);
        ++finished;
        ended.notify_one();
      });
    } catch (const std::system_error&) {
      break;  // the system has no more threads to give: those that started do the work
    }
  }
  guarded(work);
  // This thread goes on polling while the others finish.
  const auto all_finished = [&] {
    std::unique_lock held(lock);
    return ended.wait_for(held, kPollInterval, [&] { return finished == workers.size(); });
  };
  while (interruption != nullptr && !all_finished()) guarded(check_interrupt);
  for (auto& worker : workers) worker.join();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace geoacoustic
