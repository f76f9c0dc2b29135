// What field/mode_sum.cpp hands to the kernels of field/modes.hpp.
#pragma once

#include "field/kernel.hpp"
#include "modes/elements.hpp"

namespace geoacoustic::kernel {

// A depth in the water, reached across part of an element from a node: the top of element `node`.
template <class T>
struct Tap {
  Element<T> part;
  int node;
  bool upward;
};

template <class T>
struct Station {
  Tap<T> from_surface, from_seabed;  // for the solution that starts at each
  bool below;                        // the source
};

// Values for each lane that the kernels need room for.
inline constexpr int kNodeRows = 10;     // by element, and one more
inline constexpr int kStationRows = 6;   // by station, and one more
inline constexpr int kListenerRows = 8;  // by listener

template <class T>
struct ModeSumView {
  Chain<T> chain;
  Table<T> roots;
  const Station<T>* stations;  // and then the source
  int station_count;
  const Listener<T>* listeners;
  int listener_count;
  T* scratch;
};

// The sums, by listener: the field, and its derivatives in k0 times each of three lengths.
enum SumRow : int { kField, kByRange, kBySourceDepth, kByDepth, kSumRows };

// What one variation does to one element of the seabed, or to the half-space.
template <class T>
struct ElementChange {
  int variation, element;
  T excess, loss, log_density, phase, tilt;
};

inline constexpr int kInfluenceRows = 9;  // by element, and one more

// The derivatives along `count` variations. The last of them is k0 times the water's depth.
template <class T>
struct Perturbations {
  const ElementChange<T>* changes;
  int change_count;
  int count;
  T floor_excess;  // of the water
  Table<T> rows;   // added to: real and imaginary parts by variation, and listeners along them
};

}  // namespace geoacoustic::kernel
