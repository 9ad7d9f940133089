#pragma once

#include "problem/space.hpp"

namespace pfcore {

struct Survey {
  Scales scales;
  /// The way down from a start where some logarithm has no effect; empty if there is none.
  Vector shift;
};

/// Corrects the scales that were only guessed from the start: a variable may start far nearer to
/// zero than its effect needs, or carry an offset, as a date does. `start` has its replicates.
Survey learn_scales(FunctionProblem& problem, const Point& start, Random random);

}  // namespace pfcore
