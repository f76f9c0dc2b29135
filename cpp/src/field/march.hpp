// Follows one frequency's modes from the deepest water to the shallowest.
//
// They are searched for once. From each depth to the next, a mode's own rate of change predicts it
// so well that one step of Newton's method usually ends the matter, and it keeps its identity.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "field/water_steps.hpp"
#include "modes/search.hpp"

namespace geoacoustic {

template <class T>
class March {
 public:
  struct Task {
    const WaterPieces& water;
    std::span<const double> speeds;  // by row
    Seabed seabed;
    std::span<const double> floors;    // from the deepest
    std::span<const double> stations;  // in order of depth
    SearchGoal goal;
    double tolerance;
    std::size_t kept;  // the floor at which roots(), chain() and add_difference() serve
    const kernel::Perturbations<T>* wanted;  // may be null. Elements count from the seafloor
  };

  // False if the modes could not be found.
  [[nodiscard]] bool run(const Task& task);
  // Appends a table of what other speeds change, times `scale`. It spoils chain() and tap().
  void add_difference(const Task& task, std::span<const double> speeds, T scale,
                      AlignedVector<T>& differences);

  // With the rows of kernel::NodeRow, where the stations' shapes are zero for an absent mode.
  [[nodiscard]] kernel::Table<T> node(std::size_t index) {
    return {.values = &tables_[index * node_stride()], .stride = stride_, .count = count_};
  }
  [[nodiscard]] std::ptrdiff_t node_stride() const { return rows_ * stride_; }
  [[nodiscard]] int variation_row() const { return variation_row_; }
  // By mode: it fades out between this place among the floors and the next.
  [[nodiscard]] const T* lasts() const { return lasts_.data(); }

  [[nodiscard]] kernel::Table<T> roots() {
    return {.values = roots_.data(), .stride = stride_, .count = count_};
  }
  [[nodiscard]] kernel::Chain<T> chain(std::size_t floor);
  [[nodiscard]] const kernel::Tap<T>& tap(std::size_t station) const {
    return steps_.tap(station_cuts_[station]);
  }

  [[nodiscard]] T floor_excess(std::size_t floor) const {
    return steps_.excess_at(floor_cuts_[floor]);
  }

 private:
  void merge_depths(const Task& task);
  void start(const Task& task);
  void predict(const Task& task, std::size_t floor);
  void describe(const Task& task, std::size_t floor, int passes, bool varied,
                const kernel::Table<T>& found);
  [[nodiscard]] bool lost(const Task& task);
  [[nodiscard]] bool recover(const Task& task, std::size_t floor);
  void cut_off(std::size_t floor);
  void close(const Task& task, std::size_t floor);
  [[nodiscard]] T* row(AlignedVector<T>& table, int index) {
    return table.data() + index * stride_;
  }

  WaterSteps<T> steps_;
  ModeSearch<T> search_;
  std::vector<double> depths_;
  std::vector<std::size_t> floor_cuts_, station_cuts_;
  std::vector<kernel::Element<T>> seabed_, elements_;
  std::vector<kernel::Tap<T>> taps_;
  std::vector<kernel::ElementChange<T>> changes_;
  std::vector<bool> taken_;
  std::vector<int> numbers_;
  T trapped_ = 0;  // at the last floor
  int count_ = 0, rows_ = 0, variation_row_ = 0;
  std::ptrdiff_t stride_ = 0;
  AlignedVector<T> roots_, guesses_, kept_roots_;  // each has a row for each kernel::RootRow
  AlignedVector<T> tables_, unchanged_, lasts_, scratch_;
};

}  // namespace geoacoustic
