// What field/mode_sum.cpp hands to the kernels of field/modes.hpp.
#pragma once

#include "field/kernel.hpp"
#include "modes/elements.hpp"

namespace geoacoustic::kernel {

// Values for each lane that the kernels need room for.
inline constexpr int kNodeRows = 10;     // by element, and one more
inline constexpr int kStationRows = 6;   // by station, and one more
inline constexpr int kReceiverRows = 8;  // by receiver

template <class T>
struct ModeSumView {
  Chain<T> chain;
  Table<T> roots;
  const Station<T>* stations;  // and then the source
  int station_count;
  const Hydrophone<T>* receivers;
  int receiver_count;
  T* scratch;
};

// The sums, by receiver: the field, and its derivatives in k0 times each of three lengths.
enum SumRow : std::uint8_t { kField, kByRange, kBySourceDepth, kByDepth, kSumRows };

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
  Table<T> rows;   // added to: real and imaginary parts by variation, and receivers along them
};

}  // namespace geoacoustic::kernel
