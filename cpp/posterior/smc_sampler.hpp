// A sequential Monte Carlo sampler (Del Moral and others, 2006).
//
// Particles from an easy density p are tempered to a target q through the densities p^(1 - t) q^t.
// Each stage raises t until the effective sample size halves, resamples, and makes Metropolis moves
// until nearly all duplicate particles have moved.
#pragma once

#include <functional>

#include "base/thread_pool.hpp"
#include "mixture/student_mixture.hpp"

namespace pfcore {

/// The log density of each row, up to a constant. It may be minus infinity.
using LogDensity = std::function<Vector(const Matrix&)>;

struct SmcDraws {
  /// As rows, of equal weight.
  Matrix points;
  /// The target's log density there.
  Vector log_target;
};

/// `points` are draws from `start`. About the share `unmoved` of the particles that it returns are
/// still copies of another.
SmcDraws temper(Matrix points, const LogDensity& start, const LogDensity& target, double unmoved,
                Random random, ThreadPool& pool);

/// As many draws from the target as there are `points`, tempered from `fit_proposal(points)`.
SmcDraws temper_from_cover(const Matrix& points, const LogDensity& target, Random random,
                           ThreadPool& pool);

/// The log of the target's integral, by importance sampling from `fit_proposal(particles)`.
double log_integral(const Matrix& particles, const LogDensity& target, Random random);

/// `count` draws from the target, by resampling and moving `points` that are already drawn from it.
SmcDraws multiply(const Matrix& points, const LogDensity& target, Index count, double unmoved,
                  Random random, ThreadPool& pool);

/// A proposal density: a mixture fitted to these particles, with heavier tails than theirs.
StudentMixture fit_proposal(const Matrix& points, Random random);

/// The largest power, up to `most`, of the weights that leaves half of the effective sample size.
double next_power(const Vector& log_weights, double most);

}  // namespace pfcore
