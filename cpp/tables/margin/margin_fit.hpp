#pragma once

#include "base/thread_pool.hpp"
#include "tables/margin/margin.hpp"
#include "tables/margin/weighted_column.hpp"

namespace pfcore {

struct MarginFit {
  Margin margin;
  bool converged;
  /// The splines' means, over the rows and the prior.
  Vector moments;
  Vector standard_errors;
  /// The root mean square gradient of the penalised likelihood, by other nodes than the fit's.
  double error;
  /// How many free parameters the penalty leaves.
  double parameters;
  /// The independent observations that the rows are worth.
  double count;
};

/// Chooses the warp, the knots and the smoothness by cross-validation on `sample`, then fits `all`,
/// or the sample where that is empty. `step` is the values' rounding, or 0.
MarginFit fit_margin(const WeightedColumn& sample, const WeightedColumn& all,
                     const std::array<double, 2>& support, double step, ThreadPool& pool);

/// Moves `shares` of the mass into the narrow intervals `spikes`. `count` is the worth of all rows.
MarginFit with_spikes(MarginFit smooth, const Matrix& spikes, const Vector& shares, double count);

}  // namespace pfcore
