// Multiple importance sampling: the draws of recent rounds, from any densities, as one sample.
#pragma once

#include <deque>
#include <memory>
#include <vector>

#include "base/weights.hpp"
#include "maxent/sampled/work.hpp"
#include "maxent/target.hpp"

namespace pfcore {

/// Rough estimates of a density's log Z, and of its potentials' means and variances.
struct Bulk {
  double log_z;
  Vector moments;
  Vector variances;
};

/// Each draw is weighted as if it came from the mixture of all those densities (the balance
/// heuristic of Veach and Guibas, 1995). So a draw that was rare where it was made, or that shows
/// why a step did harm, tells Newton's method what lowering the energy there would cost.
class DrawPool {
 public:
  explicit DrawPool(const Target& target) : target_(target) {}

  Index size() const { return points_.rows(); }
  const Matrix& points() const { return points_; }

  /// Starts a round, and drops the oldest rounds as needed to stay within `capacity` draws.
  void add_round(Draws draws, Index capacity, Work& work);
  /// Adds to the newest round.
  void add(Draws draws, Work& work);

  /// The measure's log Z estimates the family's. It is valid until draws are next added.
  PointMeasure& measure() { return *measure_; }
  /// Tilts the measure to `alpha`.
  Bulk bulk_at(const Vector& alpha, ThreadPool& pool) {
    return {measure_->tilt(alpha, pool), measure_->moments(pool), measure_->variances(pool)};
  }
  /// At the measure's present tilt.
  double effective_size() const { return effective_sample_size(measure_->shares()); }

  /// The log of the number of the pool's draws expected in unit volume at each of `points`.
  Vector log_intensity(const Matrix& points, ThreadPool& pool) const;

 private:
  struct Round {
    Index count = 0;
    /// The densities drawn from. Their points have been moved to `points_`.
    std::vector<Draws> sources;
    /// Of all those sources together, at each point of the pool.
    Vector log_intensity;
  };

  /// A column for each round.
  Matrix log_intensities(const Matrix& points, ThreadPool& pool) const;

  const Target& target_;
  std::deque<Round> rounds_;
  Matrix points_;
  std::unique_ptr<PointMeasure> measure_;
};

}  // namespace pfcore
