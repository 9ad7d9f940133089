#pragma once

#include "family/polynomial.hpp"

namespace pfcore {

/// alpha . psi(x).
double energy_at(const Polynomial& family, const Vector& alpha, const Vector& x);

/// Moves `x` downhill within a finite box, and returns the energy there. Each coordinate in turn
/// goes to the lowest point of its whole line, so shallow local minima do not hold it.
double descend_energy(const Polynomial& family, const Vector& alpha, const Box& box, Vector& x);

}  // namespace pfcore
