#pragma once

#include "estimator/accumulator.hpp"
#include "estimator/measure.hpp"

namespace pfcore {

/// A measure that holds every point's potentials.
class TableMeasure : public Measure {
 public:
  /// `potentials` has a row for each point.
  TableMeasure(Matrix potentials, Vector log_weights);

  double tilt(const Vector& alpha, ThreadPool& pool) override;
  Vector moments(ThreadPool& pool) override;
  Matrix covariance(ThreadPool& pool) override;
  Vector variances(ThreadPool& pool) override;
  Vector newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                     ThreadPool& pool) override;
  double least_entropy() const override { return log_weights_.minCoeff(); }

  /// Each point's share of the mass at the present tilt.
  const Vector& shares() const { return shares_; }

 private:
  const KernelSet& kernels_ = kernels_for();
  Matrix potentials_;
  Vector log_weights_;
  Vector shares_;
};

/// Draws from one member of a family, reweighted to stand for its neighbours. Its log Z is relative
/// to that member's.
class ReweightedDraws : public TableMeasure {
 public:
  ReweightedDraws(const Matrix& potentials, const Vector& drawn_at);

  /// The effective sample size at the present tilt, as a share of the draws.
  double effective_share() const;
  bool trusted() const override { return effective_share() >= 0.5; }
  double least_entropy() const override { return -kInfinity; }
};

}  // namespace pfcore
