// All the modes of one frequency, with loss. It steers the passes of shooting.hpp.
#pragma once

#include <vector>

#include "modes/elements.hpp"
#include "numerics/aligned.hpp"

namespace geoacoustic {

struct SearchGoal {
  static constexpr int kAllModes = 1'000'000'000;
  double share;  // of the gap to the next root, within which each must be known
  double dead;   // a root that is this much more damped than the least hardly matters
  int most;      // modes
  bool all;      // whether dead roots are wanted too, and those that grow in the half-space
};

// It keeps only room between calls, so its answer depends on the chain alone.
template <class T>
class ModeSearch {
 public:
  // The complex roots that the modes without loss turn into. False if some did not converge.
  [[nodiscard]] bool find(const kernel::Chain<T>& chain, const SearchGoal& goal);
  [[nodiscard]] kernel::Table<T> roots();
  // Those of the last roots(), counted from 0 without loss.
  [[nodiscard]] const std::vector<int>& numbers() const { return open_; }
  // How many modes are trapped without loss, and as a fraction how near the next is to it.
  [[nodiscard]] T trapped(const kernel::Chain<T>& chain);

 private:
  struct Trial {
    T e;
    int below;
    T turns, slope, newton, damping;
  };
  struct Bracket {
    int low, high;  // trials
    T estimate, damping;
    T doubt;  // the Newton step behind the estimate, if that leads to this mode
    bool stale;
  };

  void scan(const kernel::Chain<T>& chain);
  void shoot(const kernel::Chain<T>& chain);
  void narrow(std::size_t first);
  void estimate(int mode);
  [[nodiscard]] bool aim(int pass);
  void start(const kernel::Chain<T>& chain, T loss);
  [[nodiscard]] bool converge(const kernel::Chain<T>& chain, double share, int passes);
  [[nodiscard]] T spacing(T re, T im) const;
  [[nodiscard]] bool strayed(bool anywhere);
  [[nodiscard]] bool follow(const kernel::Chain<T>& chain, double share, T longest);
  void extrapolate(T ratio);
  [[nodiscard]] kernel::Chain<T> weakened(const kernel::Chain<T>& chain, T loss, T slowing);
  [[nodiscard]] const kernel::Cluster<T>* clusters();
  [[nodiscard]] kernel::Table<T> gather();
  [[nodiscard]] T* row(int index) { return roots_.data() + index * brackets_.size(); }
  [[nodiscard]] T deadly();

  SearchGoal goal_{};
  int lanes_ = 0, meeting_ = 0;
  T cutoff_ = 0, meeting_excess_ = 0, total_phase_ = 0;
  std::vector<T> points_;
  std::vector<Trial> trials_;
  std::vector<Bracket> brackets_;
  std::vector<int> open_;
  std::vector<T> roots_, guesses_, last_, older_;  // each has a row for each kernel::RootRow
  std::vector<kernel::Element<T>> weakened_;
  std::vector<kernel::Cluster<T>> clusters_;
  AlignedVector<T> table_;
};

}  // namespace geoacoustic
