#pragma once

#include <memory>

#include "maxent/sampled/hidden_mass.hpp"
#include "maxent/sampled/iterate.hpp"

namespace pfcore {

/// A logarithmic barrier that holds up the energy at its low points.
///
/// The likelihood does not feel a far mode until it has mass, and then it feels it exponentially.
/// Newton's method would run into one such wall after another, and crawl along them. The barrier
/// gives each low point a curvature long before that, as an interior-point method does for its
/// constraints. The *slack* of a point is minus the log of the mass around it, and the barrier is
/// minus the mean log of the slacks.
class Barrier {
 public:
  /// For steps from `alpha`, where the density is `bulk`.
  Barrier(const Target& target, const Basins& points, const Vector& alpha, const Bulk& bulk,
          ThreadPool& pool);

  /// The points of the iterate's latest searches. Points around its present ones add the curvature
  /// that comes of a low point's freedom to move.
  static Basins points_for(const Iterate& iterate, const Target& target, double log_z);

  Index size() const { return slacks_.size(); }
  Vector gradient(ThreadPool& pool) const;
  Matrix hessian(ThreadPool& pool) const;
  /// The share by which `step` changes each slack.
  Vector changes(const Vector& step, ThreadPool& pool) const;

 private:
  std::unique_ptr<PointMeasure> potentials_;
  Vector moments_;
  Vector slacks_;
};

}  // namespace pfcore
