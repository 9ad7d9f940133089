#pragma once

#include "estimator/accumulator.hpp"
#include "estimator/measure.hpp"

namespace pfcore {

/// Turns log masses into shares that add up to 1, and returns the log of their total.
double normalise_masses(Vector& masses, const KernelSet& kernels);

/// The least of the log weights that are not minus infinity.
double least_log_weight(const Vector& log_weights);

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
  double least_entropy() const override { return least_log_weight(log_weights_); }

  /// Each point's share of the mass at the present tilt.
  const Vector& shares() const { return shares_; }

 private:
  const KernelSet& kernels_ = kernels_for();
  Matrix potentials_;
  Vector log_weights_;
  Vector shares_;
  /// The present tilt, and what has been found of it. Solvers often ask twice.
  Vector alpha_;
  double log_z_ = 0;
  Vector moments_;
  Matrix covariance_;
};

/// Draws from one member of a family, reweighted to stand for its neighbours. Its log Z is relative
/// to that member's.
class ReweightedDraws : public TableMeasure {
 public:
  ReweightedDraws(const Matrix& potentials, const Vector& drawn_at);

  /// While the draws keep half of their effective number.
  bool trusted() const override {
    return shares().squaredNorm() * static_cast<double>(shares().size()) <= 2;
  }
  double least_entropy() const override { return -kInfinity; }
};

}  // namespace pfcore
