// Maximum likelihood by adaptive quadrature. It solves on a grid, checks on a finer and wider one,
// and refines until the two agree.
#pragma once

#include "maxent/integrand.hpp"
#include "maxent/solution.hpp"

namespace pfcore {

struct ExactOptions {
  Tolerance tolerance;
  /// The relative error that still counts as converged when the budget ends first.
  double good_enough = 0;
  /// Where the mass is expected to be. It must be finite.
  Box domain;
  /// The most work, in passes over a point.
  double budget = 1e10;
  /// Places along the first variable where a potential jumps.
  Vector breaks = {};
};

Solution solve_exact(const Integrand& integrand, const Likelihood& likelihood, const Vector& start,
                     const ExactOptions& options, const FoldMoments& folds, ThreadPool& pool);

}  // namespace pfcore
