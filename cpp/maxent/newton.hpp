// The maximum-entropy dual objective, and its minimisation by Newton's method with a line search.
#pragma once

#include <functional>

#include "maxent/measure.hpp"

namespace pfcore {

/// Minus the mean log-likelihood, log Z + alpha . moments, plus a penalty. It is convex, and its
/// gradient vanishes where the family's moments are these.
struct Likelihood {
  Vector moments;
  Box bounds;
  Penalty penalty;
  /// Marks the moments that are only limits, whose multipliers are bounded by zero. May be empty.
  Mask inequalities = {};
  /// The weights of a further penalty on the multipliers' absolute values. May be empty.
  Vector lasso = {};

  double objective(const Vector& alpha, double log_z) const {
    return log_z + alpha.dot(moments) + penalty.value(alpha) +
           (lasso.size() > 0 ? lasso.dot(alpha.cwiseAbs()) : 0);
  }
  /// Where the lasso has a kink, it is the least subgradient.
  Vector gradient(const Vector& alpha, const Vector& fitted) const;
  /// As the gradient, but it has no jump: a multiplier that the lasso should hold at zero counts by
  /// its own size.
  Vector misses(const Vector& alpha, const Vector& fitted) const;
  /// Which multipliers are neither on a bound nor held at zero by the lasso.
  Mask free(const Vector& alpha) const;
  /// The gradient, with zeros for the inequalities that hold with room to spare.
  Vector errors(const Vector& alpha, const Vector& fitted) const {
    Vector all = misses(alpha, fitted);
    if (inequalities.size() == 0) return all;
    return inequalities.select(free_errors(alpha, fitted), all);
  }
  /// The gradient of the multipliers that do not press on a bound. It is zero at the best fit.
  Vector free_errors(const Vector& alpha, const Vector& fitted) const {
    const Vector all = misses(alpha, fitted);
    const auto presses = (alpha.array() <= bounds.lower.array() && all.array() > 0) ||
                         (alpha.array() >= bounds.upper.array() && all.array() < 0);
    return presses.select(0, all);
  }
};

struct NewtonOptions {
  int max_steps = 200;
  /// Done once the Newton decrement, about the error of the moments in standard deviations, is
  /// below this.
  double decrement = 1e-12;
  /// A step goes at most this share of the way to a bound, unless that is an inequality's.
  double share_of_room = 1;
  /// Rejects multipliers that the measure's points cannot show to be bad. May be empty.
  std::function<bool(const Vector&)> admits;
};

enum class NewtonStop {
  kConverged,
  /// The last step was cut short by `Measure::trusted` or by `admits`.
  kHeld,
  /// No weighting of the measure's points has the moments.
  kDiverged,
  kStalled,
};

struct NewtonResult {
  Vector alpha;
  NewtonStop stop = NewtonStop::kStalled;
  double log_z = 0;
  double last_decrement = kInfinity;
  /// Sweeps over the measure's points.
  int passes = 0;
};

/// The steps from `alpha` that go at most `share` of the way to a bound (all, for an inequality),
/// and that cross no kink of the lasso.
Box room_to_step(const Likelihood& likelihood, const Vector& alpha, const Vector& gradient,
                 double share);

/// The step within `limits`. Clipping can turn a long step uphill, and it is then shortened first.
Vector clipped_step(Vector step, const Vector& gradient, const Box& limits);

/// Leaves the measure tilted to the result.
NewtonResult maximise_likelihood(Measure& measure, const Likelihood& likelihood, Vector alpha,
                                 const NewtonOptions& options, ThreadPool& pool);

}  // namespace pfcore
