#include "maxent/solution.hpp"

namespace pfcore {

Vector cross_validate(Measure& measure, Likelihood likelihood, const Vector& alpha, double log_z,
                      const FoldMoments& folds, ThreadPool& pool) {
  Vector scores(folds.training.cols());
  if (scores.size() == 0) return scores;
  NewtonOptions options;
  options.max_steps = 25;
  options.decrement = 1e-3;
  // The measure's own error in the moments and in log Z is known at the answer, and is taken out.
  const double log_z_offset = log_z - measure.tilt(alpha, pool);
  const Vector offset = measure.moments(pool) - likelihood.moments;
  for (Index fold = 0; fold < scores.size(); ++fold) {
    likelihood.moments = folds.training.col(fold) + offset;
    const NewtonResult refit = maximise_likelihood(measure, likelihood, alpha, options, pool);
    scores[fold] = -refit.alpha.dot(folds.test.col(fold)) - refit.log_z - log_z_offset +
                   (alpha - refit.alpha).dot(offset);
  }
  measure.tilt(alpha, pool);
  return scores;
}

bool presses_on_bound(const Likelihood& likelihood, const Vector& alpha, const Vector& fitted) {
  const Vector gradient = likelihood.errors(alpha, fitted);
  return ((alpha - likelihood.bounds.lower).array() <= 0 && gradient.array() > 0).any();
}

}  // namespace pfcore
