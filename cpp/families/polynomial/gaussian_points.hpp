// Quasi-Monte Carlo integration of a polynomial family, by importance sampling from a Gaussian.
#pragma once

#include "base/random.hpp"
#include "families/polynomial/polynomial_program.hpp"
#include "maxent/qmc_points.hpp"

namespace pfcore {

/// Sobol points from a Gaussian a little wider than the density with these moments. Null unless the
/// moments include every mean and square. `program` must outlive the points.
std::unique_ptr<QmcPoints> gaussian_points(const PolynomialProgram& program, const Vector& moments,
                                           Random random);

}  // namespace pfcore
