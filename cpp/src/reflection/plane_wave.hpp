// The plane-wave coefficient of fluid layers, over a fluid half-space or over solids.
#pragma once

#include "reflection/fluids.hpp"
#include "reflection/solids.hpp"

namespace geoacoustic::kernel {

// A seabed at evenly spaced frequencies. Its last medium is the half-space.
template <class T>
struct Stack {
  const BandLayer<T>* fluids;
  int fluid_count;
  const ElasticLayer<T>* solids;
  int solid_count;
  Tones<T> band;
  bool dispersive;  // the fluids. Solids that are must come one frequency at a time
};

// Fills a row of `at_nodes` for each frequency.
template <class V, bool Dispersive, bool Solids>
GEOACOUSTIC_INLINE void plane_wave(const GroupView<Scalar<V>>& group, const Stack<Scalar<V>>& stack,
                                   int node, Scalar<V>* at_nodes) {
  const Tones<Scalar<V>> band = stack.band;
  const Pair<V> water = load_pair<V>(group.vertical + node, group.node_stride);
  const Pair<V> half_water = water * water * constant<V>(0.5);
  const int layers = Solids ? stack.fluid_count : stack.fluid_count - 1;
  const Wave<V> deepest =
      layers > 0 ? wave_in<Dispersive>(stack.fluids[layers - 1], half_water) : wave_in_water(water);
  Amplitudes<V> waves[kMaxGroup];
  if constexpr (Solids) {
    rise_through_solids(stack.solids, stack.solid_count, band, water, deepest, waves);
  } else {
    auto g =
        contrast<Dispersive>(deepest, wave_in<Dispersive>(stack.fluids[layers], half_water), band);
    for (int f = 0; f < band.frequencies; ++f) {
      waves[f] = {g.value, {constant<V>(1) - g.value.re, -g.value.im}};
      if constexpr (Dispersive) g.value = g.value + g.step;
    }
  }
  rise_through_fluids<Dispersive>(stack.fluids, layers, band, water, deepest, waves);
  for (int f = 0; f < band.frequencies; ++f) {
    store_pair(at_nodes + group.node_stride * 2 * f + node, group.node_stride,
               waves[f].up / waves[f].down);
  }
}

}  // namespace geoacoustic::kernel
