#include "maxent/finite.hpp"

namespace pfcore {

// If the moments leave some states no mass, Newton's method seems to converge while alpha grows
// without bound, in steps of steady length. The last few steps tell the cases apart: the variance
// along them stays the same near a true maximum, and vanishes otherwise.
Solution solve_finite(Measure& measure, const Likelihood& likelihood, const Vector& start,
                      const Tolerance& tolerance, ThreadPool& pool) {
  NewtonOptions options;
  options.decrement = 1e-5;
  NewtonResult fit = maximise_likelihood(measure, likelihood, start, options, pool);
  Solution solution;
  solution.covariance = measure.covariance(pool);
  bool escapes = false;
  if (fit.stop == NewtonStop::kConverged) {
    options.decrement = 1e-13;
    options.max_steps = 5;
    const Vector rough = fit.alpha;
    fit = maximise_likelihood(measure, likelihood, rough, options, pool);
    const Vector& way = solution.escape = fit.alpha - rough;
    const double before = way.dot(matmul(solution.covariance, way));
    solution.covariance = measure.covariance(pool);
    escapes =
        likelihood.penalty.empty() && way.dot(matmul(solution.covariance, way)) < 0.5 * before;
  }
  solution.alpha = fit.alpha;
  solution.log_z = fit.log_z;
  solution.moments = measure.moments(pool);
  solution.variances = solution.covariance.diagonal();
  const Vector errors = likelihood.errors(fit.alpha, solution.moments);
  solution.relative_error = tolerance.relative_error(errors, solution.variances);
  if (fit.stop == NewtonStop::kDiverged) {
    solution.outcome = Outcome::kInfeasible;
  } else if (escapes) {
    solution.outcome = Outcome::kOnBoundary;
  } else if (tolerance.excess(errors, solution.variances) <= 1) {
    solution.outcome = Outcome::kConverged;
  } else if (presses_on_bound(likelihood, fit.alpha, solution.moments)) {
    solution.outcome = Outcome::kConstrained;
  } else {
    solution.outcome = Outcome::kStalled;
  }
  return solution;
}

}  // namespace pfcore
