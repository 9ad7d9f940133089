#pragma once

#include "family/polynomial.hpp"

namespace pfcore {

/// alpha . psi(x).
double energy_at(const Polynomial& family, const Vector& alpha, const Vector& x);

/// The ends of descents from `starts` points of a finite box: the one nearest to 0, then random
/// ones. Each coordinate in turn goes to the lowest point of its whole line, so shallow minima do
/// not hold a descent.
std::vector<Vector> local_minima(const Polynomial& family, const Vector& alpha, const Box& box,
                                 int starts);

/// The same for each slab of `outer` that lies beyond one face of `inner`.
std::vector<Vector> minima_between(const Polynomial& family, const Vector& alpha, const Box& inner,
                                   const Box& outer, int starts);

}  // namespace pfcore
