// From where the source, the array and the seafloor are, to the field kernel's column and
// hydrophones. A CUDA thread can run this too.
#pragma once

#include "field/kernel.hpp"
#include "geoacoustic/field.hpp"
#include "sediment/staircase.hpp"

namespace geoacoustic::kernel {

// Receivers that are always at one depth share a station.
struct ArrayView {
  const Receiver* receivers;
  const int* station_of;
  int count, stations;
  Receiver pivot;
  Receiver end, chord;  // one end of the array, and from there to the other
};

struct Mark {
  double depth;
  int station;
};

GEOACOUSTIC_INLINE Receiver placed(const ArrayView& array, int i, const Placement& placement,
                                   double cosine, double sine) {
  Receiver own = array.receivers[i];
  const auto [down, out] = array.chord;
  if (const double squared = down * down + out * out; placement.bow != 0 && squared > 0) {
    const double share =
        ((own.depth - array.end.depth) * down + (own.range - array.end.range) * out) / squared;
    const double across = 4 * placement.bow * share * (1 - share) / std::sqrt(squared);
    own = {.depth = own.depth + across * out, .range = own.range - across * down};
  }
  const double along = own.range - array.pivot.range;
  const double above = array.pivot.depth - own.depth;
  Receiver there{.depth = own.depth + placement.array_shift + above * (1 - cosine) + along * sine,
                 .range = own.range + placement.range - along * (1 - cosine) + above * sine};
  if (placement.bearing != 0) {
    const double angle = placement.bearing * (std::numbers::pi / 180);
    const double foot = array.pivot.range + placement.range;
    const double offset = there.range - foot;
    there.range = std::hypot(foot + offset * std::cos(angle), offset * std::sin(angle));
  }
  return there;
}

// Fills in each receiver's range, and the stations in order of depth.
GEOACOUSTIC_INLINE void place(const ArrayView& array, const Placement& placement, double* ranges,
                              Mark* marks) {
  const double angle = placement.tilt * (std::numbers::pi / 180);
  const double cosine = std::cos(angle);
  const double sine = std::sin(angle);
  for (int i = 0; i < array.count; ++i) {
    const Receiver there = placed(array, i, placement, cosine, sine);
    ranges[i] = std::fabs(there.range);
    marks[array.station_of[i]] = {.depth = there.depth, .station = array.station_of[i]};
  }
  for (int i = 1; i < array.stations; ++i) {  // they are in order already, unless tilted
    const Mark mark = marks[i];
    int to = i;
    for (; to > 0 && marks[to - 1].depth > mark.depth; --to) marks[to] = marks[to - 1];
    marks[to] = mark;
  }
}

GEOACOUSTIC_INLINE bool within(const Mark* marks, int stations, const Placement& placement,
                               double deepest) {
  return marks[0].depth >= 0 && marks[stations - 1].depth <= deepest &&
         placement.source_depth >= 0 && placement.source_depth <= deepest;
}

// Cuts sublayers, as they come from the surface down, at the source and the stations.
// It writes at most one sublayer for each sublayer, for each station and for the source.
template <class T>
class Cutter {
 public:
  GEOACOUSTIC_INLINE Cutter(const Mark* marks, int stations, double source, double turns_per_metre,
                            FluidLayer<T>* sublayers)
      : marks_(marks),
        stations_(stations),
        source_(source),
        turns_per_metre_(turns_per_metre),
        sublayers_(sublayers) {}

  GEOACOUSTIC_INLINE void add(double foot, FluidLayer<T> sublayer) {
    for (;;) {
      const bool source = above_ < 0 && (next_ == stations_ || source_ <= marks_[next_].depth);
      const double cut = source ? source_ : next_ < stations_ ? marks_[next_].depth : foot + 1;
      const double end = std::fmin(cut, foot);
      sublayer.turns = static_cast<T>((end - depth_) * turns_per_metre_);
      sublayer.station = waiting_;
      sublayers_[count_++] = sublayer;
      waiting_ = -1;
      depth_ = end;
      if (cut > foot) return;
      if (source) {
        above_ = count_;
      } else {
        (above_ < 0 ? sublayers_[count_ - 1].station : waiting_) = marks_[next_++].station;
      }
    }
  }

  // `loss` is the absorption over the reference wavenumber.
  GEOACOUSTIC_INLINE void add_water(const Stretch* stretches, int count, double depth,
                                    double reference, double loss = 0) {
    for (int i = 0; i < count; ++i) {
      descend(stretches[i], depth, reference, [&](double foot, double excess) {
        const double damping = loss > 0 ? 2 * loss * std::sqrt(1 + excess) : 0;
        add(foot, {static_cast<T>(excess - loss * loss), static_cast<T>(damping), 1, 0, -1});
      });
    }
  }

  [[nodiscard]] GEOACOUSTIC_INLINE bool finished() const {
    return above_ >= 0 && next_ == stations_;
  }
  [[nodiscard]] GEOACOUSTIC_INLINE double depth() const { return depth_; }
  [[nodiscard]] GEOACOUSTIC_INLINE Column<T> column() const {
    return {.sublayers = sublayers_, .count = count_, .above = above_, .stations = stations_};
  }

 private:
  const Mark* marks_;
  int stations_;
  double source_, turns_per_metre_;
  FluidLayer<T>* sublayers_;
  double depth_ = 0;
  int count_ = 0, next_ = 0, above_ = -1, waiting_ = -1;
};

// The placement at which each unknown, in the order of Placement, has this share of its bounds.
GEOACOUSTIC_INLINE Placement between(const Placement& low, const Placement& high,
                                     const double* shares) {
  const auto next = [&](double from, double to) {
    return to > from ? from + (to - from) * *shares++ : from;
  };
  return {.range = next(low.range, high.range),
          .source_depth = next(low.source_depth, high.source_depth),
          .water_depth = next(low.water_depth, high.water_depth),
          .tilt = next(low.tilt, high.tilt),
          .array_shift = next(low.array_shift, high.array_shift),
          .bow = next(low.bow, high.bow),
          .bearing = next(low.bearing, high.bearing)};
}

}  // namespace geoacoustic::kernel
