// Bessel functions of a complex argument, which the standard library lacks.
#pragma once

#include "geoacoustic/seabed.hpp"

namespace geoacoustic {

struct BesselPair {
  Complex j0, j1;
};

// J0(x) and J1(x), each times exp(Im x) so that neither overflows. For Re x >= 0 and Im x <= 0.
BesselPair scaled_bessel(Complex x);

}  // namespace geoacoustic
