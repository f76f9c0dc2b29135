// From derivatives of the predictions to the likelihood's curvature.
#pragma once

#include "geoacoustic/likelihood.hpp"
#include "numerics/aligned.hpp"

namespace geoacoustic {

// `rows` has one for each parameter and a spare, each padded<float>(data) long. It is overwritten.
void add_curvature(AlignedVector<float>& rows, const Residuals& residuals, Curvature& curvature);

}  // namespace geoacoustic
