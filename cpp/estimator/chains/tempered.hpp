#pragma once

#include "estimator/target.hpp"

namespace pfcore {

/// What a run of tempered chains from a fresh start saw.
struct TemperedSample {
  double count = 0;
  Vector moments;
  /// The lanes' means, centred and scaled so that their Gram matrix is the moments' covariance.
  /// The lanes are independent, so it includes autocorrelation.
  Matrix noise;
  Vector standard_error;
  /// Some of the draws, evenly spaced, one a row.
  Matrix kept;
  Box visited;
  double log_z = 0;
  double log_z_error = 0;
  double cost = 0;

  /// The largest Gelman-Rubin ratio, given the potentials' variances.
  double r_hat(const Vector& variances) const;
};

/// Makes at least `count` draws, and at least `exchanges` sweeps of each run of tempering for log
/// Z.
TemperedSample sample_tempered(const Target& target, const Vector& alpha, double count,
                               int exchanges, Random random, ThreadPool& pool);

/// Draws so far apart in their chains that they pass for independent.
RowMatrix thinned_draws(const Target& target, const Vector& alpha, Index count, Random random,
                        ThreadPool& pool);

}  // namespace pfcore
