#include "dispatch/unit.hpp"
#include "modes/kernels.hpp"
#include "modes/shapes.hpp"

namespace geoacoustic::GEOACOUSTIC_UNIT {
namespace {

template <class T>
void shoot(const kernel::Chain<T>& chain, int meeting, const kernel::Table<T>& trials) {
  for (int at = 0; at < trials.count; at += kernel::Lanes<Number<T>>::kCount) {
    kernel::shoot_lossless<Number<T>>(chain, meeting, trials, at);
  }
}

template <class T>
void refine(const kernel::Chain<T>& chain, const kernel::Table<T>& roots,
            const kernel::Neighbours<T>& others) {
  for (int at = 0; at < roots.count; at += kernel::Lanes<Number<T>>::kCount) {
    kernel::aberth_step<Number<T>>(chain, roots, others, at);
  }
}

template <class T>
void find_modes(const kernel::Guide<T>& guide, const kernel::ModeLanes<T>& lanes) {
  using L = kernel::Lanes<Number<T>>;
  for (int at = 0; at < lanes.count; at += L::kCount) {
    const auto root =
        kernel::find_mode<Number<T>>(guide, {L::load(lanes.k0 + at), L::load(lanes.tone + at)},
                                     L::load(lanes.mode + at), L::load(lanes.eigenvalue + at));
    L::store(lanes.eigenvalue + at, root.eigenvalue);
    L::store(lanes.slowness + at, root.slowness);
    L::store(lanes.margin + at, root.margin);
  }
}

template <class T>
void differentiate_modes(const kernel::Guide<T>& guide, int media,
                         const kernel::ModeLanes<T>& lanes, const kernel::ModeChanges<T>& changes) {
  using V = Number<T>;
  using L = kernel::Lanes<V>;
  auto* effects = reinterpret_cast<kernel::Influence<V>*>(changes.scratch);
  for (int at = 0; at < lanes.count; at += L::kCount) {
    kernel::slowness_derivatives<V>(
        guide, media, {L::load(lanes.k0 + at), L::load(lanes.tone + at)},
        L::load(lanes.eigenvalue + at), L::load(lanes.slowness + at), effects, effects + media);
    V sum(0);
    for (int i = 0; i < changes.count; ++i) {
      const kernel::ModeChange<T>& change = changes.changes[i];
      const kernel::Influence<V>& effect = effects[change.sublayer];
      sum = sum + effect.by_excess * V(change.excess) +
            effect.by_log_density * V(change.log_density) +
            effect.by_thickness * V(change.thickness);
      if (i + 1 < changes.count && changes.changes[i + 1].row == change.row) continue;
      alignas(V) T values[L::kCount];
      L::store(values, sum);
      sum = V(0);
      float* row = changes.rows + changes.row_stride * change.row + at;
      for (int lane = 0; lane < L::kCount; ++lane) row[lane] = static_cast<float>(values[lane]);
    }
  }
}

void describe_modes(const kernel::ModeDetails<double>& view) {
  using V = Number<double>;
  constexpr int kLanes = kernel::Lanes<V>::kCount;
  for (int at = 0; at < view.roots.count; at += kLanes) {
    kernel::find_drifts<V>(view, at);
    const int left = view.roots.count - at;
    if (view.depth_count > 0) kernel::find_shapes<V>(view, at, left < kLanes ? left : kLanes);
  }
}

template <class T>
constexpr TypedModeKernels<T> kModes{.lanes = kernel::Lanes<Number<T>>::kCount,
                                     .shoot = shoot<T>,
                                     .refine = refine<T>,
                                     .find_modes = find_modes<T>,
                                     .differentiate_modes = differentiate_modes<T>};

}  // namespace

extern constinit const ModeKernels modes{{.in_float = kModes<float>, .in_double = kModes<double>},
                                         describe_modes};

}  // namespace geoacoustic::GEOACOUSTIC_UNIT
