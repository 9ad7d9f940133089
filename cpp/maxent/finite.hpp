// Maximum likelihood on a finite set of states, where the sums are exact and need no check.
#pragma once

#include "maxent/solution.hpp"

namespace pfcore {

Solution solve_finite(Measure& measure, const Likelihood& likelihood, const Vector& start,
                      const Tolerance& tolerance, ThreadPool& pool);

}  // namespace pfcore
