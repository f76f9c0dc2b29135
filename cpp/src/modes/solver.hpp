// The inside of a dispersion plan.
#pragma once

#include <atomic>
#include <cstdint>
#include <utility>
#include <variant>

#include "geoacoustic/modes.hpp"
#include "modes/guide.hpp"

namespace geoacoustic {

class DispersionPlan::Solver {
 public:
  template <class T>
  Solver(RootFinder<T> finder, RootFinder<double> finer)
      : finder_(std::move(finder)), finer_(std::move(finer)) {}

  // Tells this plan's memory from any other's.
  [[nodiscard]] double serial() const { return serial_; }

  // For the few points at which the other may miss the tolerance.
  [[nodiscard]] const RootFinder<double>& finer() const { return finer_; }

  template <class T>
  [[nodiscard]] const RootFinder<T>* finder_in() const {
    return std::get_if<RootFinder<T>>(&finder_);
  }

  // Calls work(finder, this thread's scratch).
  template <class Work>
  void apply(Work work) const {
    std::visit(
        [&]<class T>(const RootFinder<T>& finder) {
          thread_local typename RootFinder<T>::Scratch scratch;
          work(finder, scratch);
        },
        finder_);
  }

 private:
  std::variant<RootFinder<float>, RootFinder<double>> finder_;
  RootFinder<double> finer_;
  static inline std::atomic<std::uint64_t> made_ = 0;
  double serial_ = static_cast<double>(++made_);
};

}  // namespace geoacoustic
