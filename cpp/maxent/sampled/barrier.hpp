// A logarithmic barrier that keeps Newton's steps from raising distant modes of the density.
#pragma once

#include <memory>

#include "maxent/sampled/hidden_mass.hpp"
#include "maxent/sampled/iterate.hpp"

namespace pfcore {

/// A far mode has no effect on the likelihood until it has mass, and then an exponential one. It
/// acts as a constraint, along which Newton's method would crawl. The barrier gives each low point
/// of the energy a curvature long before that, as an interior-point method does. The *slack* of a
/// point is minus the log of the mass around it, and the barrier is minus the mean log slack.
class Barrier {
 public:
  /// For steps from `alpha`. `bulk` describes the density there.
  Barrier(const Target& target, const Basins& points, const Vector& alpha, const Bulk& bulk,
          ThreadPool& pool);

  /// The low points of the iterate's latest searches, and points around its present ones. The
  /// latter add the curvature that comes from a low point moving as alpha changes.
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
