// From derivatives of the predictions to the likelihood's curvature.
#pragma once

#include "geoacoustic/likelihood.hpp"
#include "numerics/aligned.hpp"

namespace geoacoustic {

// `rows` has one for each parameter and a spare, each padded<float>(data) long. It is overwritten.
// Where `series` had an offset integrated out, that takes up changes along `pattern`.
void add_curvature(AlignedVector<float>& rows, const Residuals& residuals, Curvature& curvature,
                   std::span<const ErrorModel::Series> series = {},
                   std::span<const double> pattern = {});

}  // namespace geoacoustic
