#pragma once

#include "maxent/solution.hpp"

namespace pfcore {

/// Maximum likelihood where the measure holds every state, so that its sums need no check.
Solution solve_finite(Measure& measure, const Likelihood& likelihood, const Vector& start,
                      const Tolerance& tolerance, ThreadPool& pool);

}  // namespace pfcore
