// What field/water_steps.cpp, field/march.cpp and field/path_sum.cpp hand to the kernels of
// field/path.hpp.
#pragma once

#include "field/mode_views.hpp"

namespace geoacoustic::kernel {

// Of each entry of a step's series. It is a whole number of vectors.
template <class T>
inline constexpr int kStepTerms = sizeof(T) == sizeof(float) ? 16 : kMaxSeriesTerms;

// A depth down to which a series is wanted, from the top of its step.
struct StepCut {
  int sublayers;  // above it
  bool last;      // whether it ends the step
};

template <class T>
struct StepsView {
  const Element<T>* sublayers;
  const StepCut* cuts;
  int cut_count;
  const T* points;   // the eigenvalues at Chebyshev's points
  const T* cosines;  // by point and term
  T* series;         // found: by cut, entry and term
};

// What is known of the modes at one water depth. Each is a real and then an imaginary row.
enum NodeRow : std::uint8_t {
  kLagRow = 0,    // k / k0 - 1
  kDriftRow = 2,  // of the decay rate, with k0 times the water's depth
  kShapeRow = 4,  // the first of kRowsByStation for each station, and then come the variations
};
inline constexpr int kRowsByStation = 4;  // the shape, and its derivative in k0 times the depth

template <class T>
struct ShapesView {
  Chain<T> chain;
  Table<T> roots;  // a negative gap marks a lane without a mode
  T share;         // of its gap: the last step of a root, from where its shape was taken
  int passes;      // at most
  T floor_excess;  // of the water
  T barrier;       // the eigenvalue below which a mode fades somewhere in the water
  // Stations may lie a little below the floor, where the water's solution is carried on.
  const Element<T>* steps;
  const Tap<T>* stations;
  int station_count;
  const Perturbations<T>* wanted;  // null if there are no variations
  int variation_row;
  Table<T> found;
  T* scratch;
};

// The path from the source to the receivers at one range.
template <class T>
struct Leg {
  int first, last;  // of the receivers, in their order by range
  T turns;          // k0 times the range, over 2 pi
  T reach;          // the same for half the span over which intensity is averaged
  int from, to;     // the nodes that have a length
  T shallowest;     // as a place among the nodes
  int node, count;  // of the stencil at its end
  T weights[4];
};

template <class T>
struct Listener {
  int index, station;
  T phase;  // k0 times its depth
};

template <class T>
struct PathView {
  Table<T> modes;  // the first node's
  std::ptrdiff_t node_stride;
  const T* lasts;   // by mode: the last node at which it exists
  const T* source;  // kRowsByStation rows
  T source_phase;
  const Leg<T>* legs;
  int leg_count;
  const T* lengths;  // by leg and node, in turns
  int nodes;
  const Listener<T>* receivers;
  // If not zero, the most receivers in a leg, and the real parts of the sums are the mean intensity
  // and half of its derivatives.
  int averaged;
  // For derivatives: the variations of the seabed, and then the water's functions. Each of the
  // latter has the rows of a node, which hold differences. Their shapes count on a level path only.
  int variation_row, variations;
  const T* functions;
  int function_count, source_station;
  T* scratch;
  Pair<T>* sums;  // found: by receiver, each SumRow that is wanted and then those derivatives
};

}  // namespace geoacoustic::kernel
