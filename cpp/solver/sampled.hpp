#pragma once

#include "estimator/target.hpp"
#include "solver/solution.hpp"

namespace pfcore {

struct SampledOptions {
  Tolerance tolerance;
  /// The most work, in the units of Target::cost_per_sweep.
  double budget = 1e11;
  /// Only check the start, with as many draws as the tolerance needs.
  bool check_only = false;
  /// Where to go from the start in the first step. It may be empty, or bad.
  Vector guess = {};
};

/// Maximum likelihood by Newton's method on reweighted draws.
///
/// It begins with a head start on even points, where the target has them.
/// A step goes no further than the draws keep half their effective number. Once steps are whole,
/// the sample grows until its noise is well within the tolerance. Each sample starts afresh, so it
/// is also an independent check of the step before it.
Solution solve_sampled(const Target& target, const Likelihood& likelihood, const Vector& start,
                       const SampledOptions& options, const Folds& folds, Random random,
                       ThreadPool& pool);

}  // namespace pfcore
