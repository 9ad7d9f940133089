// What the maximum-entropy solvers share: tolerances, outcomes, the result and cross-validation.
#pragma once

#include "maxent/axis_rule.hpp"
#include "maxent/newton.hpp"

namespace pfcore {

/// When moments are close enough.
struct Tolerance {
  /// For the root mean square of the errors, each in its own potential's standard deviations. It
  /// keeps small moments from being lost among large ones, and does not depend on units.
  double relative = 1e-9;
  /// For the root mean square of `map` times the errors: the caller's own moments.
  double absolute = kInfinity;
  /// Empty for the identity.
  Matrix map;
  /// A factor on each error, where there is no map. Empty for none.
  Vector emphasis = {};

  Vector weighted(const Vector& errors) const {
    return emphasis.size() == 0 ? errors : errors.cwiseProduct(emphasis).eval();
  }
  double relative_error(const Vector& errors, const Vector& variances) const {
    const auto deviations = variances.array().max(1e-300).sqrt();
    return root_mean_square((weighted(errors).array() / deviations).matrix().eval());
  }
  double absolute_error(const Vector& errors) const {
    return root_mean_square(map.size() == 0 ? weighted(errors) : matmul(map, errors).eval());
  }
  /// The error in multiples of the tolerance, so at most 1 for errors that pass.
  double excess(const Vector& errors, const Vector& variances) const {
    if (!errors.allFinite()) return kInfinity;
    return std::max(relative_error(errors, variances) / relative,
                    absolute_error(errors) / absolute);
  }
  /// The error, in standard deviations, that both `relative` and `absolute` allow.
  double in_deviations(const Vector& variances) const {
    return 1 / excess(variances.cwiseSqrt(), variances);
  }
  /// As `excess`, for the typical size of errors whose covariance is the Gram matrix of `noise`.
  double noise_excess(const Matrix& noise, const Vector& variances) const {
    const double mapped = map.size() == 0 ? weighted(noise.colwise().norm()).norm()
                                          : matmul(noise, map.transpose()).norm();
    return std::max(relative_error(noise.colwise().norm(), variances) / relative,
                    mapped / std::sqrt(static_cast<double>(noise.cols())) / absolute);
  }
};

/// A standard Gaussian has an entropy of 1.4 for each variable. A density of standardised variables
/// that is still narrowing with a total entropy below this is taken to be collapsing.
inline constexpr double kCollapsedEntropy = -2;

enum class Outcome {
  kConverged,
  /// Mass runs away to infinity: no member of the family on this support has the moments.
  kNoMaximiser,
  /// The best multipliers lie on a sign constraint, and miss the moments.
  kConstrained,
  /// The density narrows without end, onto a set with no volume.
  kCollapsed,
  /// On finite states, the moments leave some of them no mass: a multiplier is infinite.
  kOnBoundary,
  /// Proved: no distribution on the support has the moments.
  kInfeasible,
  kChainsDisagree,
  /// The density has a mode that the chains never reached.
  kHiddenMode,
  kOutOfBudget,
  /// Steps gain nothing more, though there is work to spare.
  kStalled,
};

struct Solution {
  Outcome outcome = Outcome::kOutOfBudget;
  Vector alpha;
  /// These four come from a check that took no part in the fit.
  double log_z = 0;
  double log_z_error = 0;
  Vector moments;
  double relative_error = kInfinity;
  /// Empty where it would be too large.
  Matrix covariance;
  Vector variances;
  /// For one observation. Given only where the covariance is not.
  Vector multiplier_variances;
  /// For kOnBoundary, the direction in which the multipliers grow.
  Vector escape;
  /// Quadrature's final grid.
  Grid grid;
  /// The effective size of MCMC's last sample; infinite for exact sums.
  double effective_draws = kInfinity;
  double r_hat = 1;
  /// Each fold's mean log-likelihood under the fit to the other folds.
  Vector held_out;
};

/// Moments for cross-validation, a column for each fold.
struct FoldMoments {
  Matrix training;
  Matrix test;
};

/// Refits to each fold's training moments from the answer `alpha`, and scores its test moments.
Vector cross_validate(Measure& measure, Likelihood likelihood, const Vector& alpha, double log_z,
                      const FoldMoments& folds, ThreadPool& pool);

/// Whether some multiplier presses against its bound.
bool presses_on_bound(const Likelihood& likelihood, const Vector& alpha, const Vector& fitted);

}  // namespace pfcore
