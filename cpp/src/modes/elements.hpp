// One frequency's waveguide as a chain of elements, each crossed by a 2 x 2 matrix.
//
// The notation is that of transfer.hpp: a medium has the excess n = (c0 / c)^2 - 1, and a mode the
// eigenvalue e = 1 - (k / k0)^2. Loss gives n a positive imaginary part, and e a negative one.
#pragma once

#include <cstddef>
#include <cstdint>

#include "numerics/arithmetic.hpp"

namespace geoacoustic::kernel {

inline constexpr int kMaxSeriesTerms = 24;
inline constexpr double kLeastDecaySquared = 1e-14;  // in the half-space, for a trial at cut-off

// A sublayer, or a step through the water whose matrix is tabulated as a series in e.
template <class T>
struct Element {
  T phase;               // k0 times the thickness
  T excess, loss;        // the mean of n, and its imaginary part
  T density, lightness;  // relative to the water's, and its inverse
  // The coefficients of Legendre's P1 and P2 in -phase^2 n, from the top down. Zero if homogeneous.
  T tilt, bend;
  const T* series;  // null in a sublayer; else `terms` coefficients of each entry, row by row
};

// A step's series is in the Chebyshev polynomials of (e + i loss - centre) * scale.
template <class T>
struct Expansion {
  int terms = 0;
  T centre = 0, scale = 0, loss = 0;
};

template <class T>
struct Chain {
  const Element<T>* elements;  // from the surface down, and then the half-space
  int count;                   // without the half-space
  int floor;                   // how many are water
  Expansion<T> expansion;
};

// What shooting without loss tells of a trial eigenvalue. Each is a row of a table.
enum TrialRow : std::uint8_t {
  kTrial,         // the eigenvalue
  kModesBelow,    // exactly
  kTurns,         // the phase over pi, less the modes below: from 0 to 1
  kPhaseSlope,    // of the turns
  kNewtonStep,    // on the Wronskian
  kFirstDamping,  // -Im(e) by first-order perturbation, if it were a root
  kTrialRows
};

// A complex root. Each is a row of a table.
enum RootRow : std::uint8_t {
  kRootRe,
  kRootIm,
  kDecayRe,  // in the half-space: the root of -n - e, which unlike e has no branch cut
  kDecayIm,
  kLastStep,  // its size
  kGap,       // to the nearest other root
  kRootRows
};

// Rows that are aligned, and padded to whole vectors with copies of valid columns.
template <class T>
struct Table {
  T* values;
  std::ptrdiff_t stride;
  int count;

  [[nodiscard]] GEOACOUSTIC_INLINE T* row(int index) const { return values + stride * index; }
};

// Beyond its reach, a run of roots repels as if all were at its centre.
inline constexpr int kClusterSize = 32;
template <class T>
struct Cluster {
  T re, im, reach_squared;
};

// All the roots, which repel each other.
template <class T>
struct Neighbours {
  const T* re;
  const T* im;
  int count;
  const Cluster<T>* clusters;   // null if the roots are few
  T edge;                       // where the spectrum that they leave out begins
  T water_phase, water_excess;  // of all the water
};

// A depth, reached across part of an element from a node: the top of element `node`.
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

inline constexpr int kShapeRows = 18;  // of scratch, for each element and the half-space

// For shapes.hpp. The chain has sublayers only.
template <class T>
struct ModeDetails {
  Chain<T> chain;
  Table<T> roots;
  const Pair<T>* dispersions;  // by element: the derivative of n in ln(frequency)
  Table<T> drifts;             // found: that of each eigenvalue, as a real and an imaginary row
  T k0;
  const Station<T>* depths;
  int depth_count;
  Pair<T>* shapes;  // found: by mode and depth
  T* scratch;
};

}  // namespace geoacoustic::kernel
