// Fits a margin by penalised maximum likelihood (P-splines), with cross-validated smoothness.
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
  /// The root mean square gradient of the penalised likelihood, by an independent quadrature.
  double error;
  /// The effective number of parameters under the penalty.
  double parameters;
  /// The effective sample size.
  double count;
};

/// Chooses the warp, the knots and the smoothness by cross-validation on `sample`, then fits `all`,
/// or the sample where that is empty. `step` is the values' rounding, or 0.
MarginFit fit_margin(const WeightedColumn& sample, const WeightedColumn& all,
                     const std::array<double, 2>& support, double step, ThreadPool& pool);

/// Moves `shares` of the mass into the narrow intervals `spikes`. `count` covers their rows too.
MarginFit with_spikes(MarginFit smooth, const Matrix& spikes, const Vector& shares, double count);

}  // namespace pfcore
