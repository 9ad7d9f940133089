// Minimises a polynomial family's energy, alpha . psi(x), over a box by coordinate descent.
#pragma once

#include "families/polynomial/polynomial.hpp"

namespace pfcore {

double energy_at(const Polynomial& family, const Vector& alpha, const Vector& x);

/// Moves each coordinate in turn to the lowest point of its whole line through a finite box, so
/// that shallow local minima do not trap it.
void sweep_coordinates(const Polynomial& family, const Vector& alpha, const Box& box, Vector& x);

/// Repeats those sweeps to convergence from `starts` points: the one nearest 0, then random ones.
std::vector<Vector> local_minima(const Polynomial& family, const Vector& alpha, const Box& box,
                                 int starts);

/// The same for each slab of `outer` that lies beyond one face of `inner`.
std::vector<Vector> minima_between(const Polynomial& family, const Vector& alpha, const Box& inner,
                                   const Box& outer, int starts);

}  // namespace pfcore
