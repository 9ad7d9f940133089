// Tests whether a polynomial energy rises in every unbounded direction, so that Z is finite.
#pragma once

#include "families/polynomial/polynomial.hpp"

namespace pfcore {

/// The general question is NP-hard. The answer is proved for bounded supports, Gaussians and
/// energies whose pure powers dominate; otherwise it rests on a search of a very distant surface
/// for a point of low energy. An energy that only just rises somewhere counts as not normalisable.
bool normalisable(const Polynomial& family, const Vector& alpha);

}  // namespace pfcore
