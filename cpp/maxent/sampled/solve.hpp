// Maximum likelihood by Newton's method on a pool of draws: the methods `mcmc` and `filter`.
#pragma once

#include "maxent/solution.hpp"
#include "maxent/target.hpp"

namespace pfcore {

struct SampledOptions {
  Tolerance tolerance;
  /// The most work, in rough nanoseconds.
  double budget = 1e11;
  /// With more than one, the particle filter explores, and there is no head start.
  int particles = 1;
  /// Optional multipliers that may be far better than the start. A bad guess is tolerated.
  Vector guess = {};
};

/// Near a Gaussian, a head start on quasi-Monte Carlo points only needs its check. Otherwise small
/// rounds of draws take the fit to within their noise of the optimum. Then large ones, each made
/// afresh, check the answer and correct it until one passes.
Solution solve_sampled(const Target& target, const Likelihood& likelihood, const Vector& start,
                       const SampledOptions& options, const FoldMoments& folds, Random random,
                       ThreadPool& pool);

}  // namespace pfcore
