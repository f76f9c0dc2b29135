// A chain's work, which may pause where it needs the likelihood. So the same moves serve one chain
// at a time, and a whole population whose requests go out in batches.
#pragma once

#include <coroutine>
#include <exception>
#include <utility>

namespace geoacoustic {

template <class T>
struct TaskResult {
  T value{};
  void return_value(T given) { value = given; }
  [[nodiscard]] T take() const { return value; }
};

template <>
struct TaskResult<void> {
  void return_void() {}
  void take() const {}
};

// It starts at once. When it ends, any task that awaits it goes on.
template <class T = void>
class [[nodiscard]] Task {
 public:
  // NOLINTNEXTLINE(readability-identifier-naming): the language fixes this name
  struct promise_type : TaskResult<T> {
    std::coroutine_handle<> waiting = std::noop_coroutine();
    std::exception_ptr failure;

    struct Ending : std::suspend_always {
      std::coroutine_handle<> next;
      [[nodiscard]] std::coroutine_handle<> await_suspend(
          std::coroutine_handle<> /*ended*/) const noexcept {
        return next;
      }
    };
    Task get_return_object() {
      return Task(std::coroutine_handle<promise_type>::from_promise(*this));
    }
    std::suspend_never initial_suspend() noexcept { return {}; }
    Ending final_suspend() noexcept { return {{}, waiting}; }
    void unhandled_exception() { failure = std::current_exception(); }
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  ~Task() {
    if (handle_) handle_.destroy();
  }

  [[nodiscard]] bool done() const { return handle_.done(); }
  // Once it is done.
  T result() const {  // NOLINT(modernize-use-nodiscard): it may be void
    if (handle_.promise().failure) std::rethrow_exception(handle_.promise().failure);
    return handle_.promise().take();
  }

  [[nodiscard]] bool await_ready() const { return done(); }
  void await_suspend(std::coroutine_handle<> waiting) const { handle_.promise().waiting = waiting; }
  T await_resume() const { return result(); }  // NOLINT(modernize-use-nodiscard)

 private:
  explicit Task(std::coroutine_handle<promise_type> handle) : handle_(handle) {}

  std::coroutine_handle<promise_type> handle_;
};

}  // namespace geoacoustic
