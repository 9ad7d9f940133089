#pragma once

#include "maxent/measure.hpp"
#include "tables/margin/margin.hpp"

namespace pfcore {

/// Gauss's rule between a column's knots, and one point for each tail, where the splines are flat.
class SplineMeasure : public Measure {
 public:
  explicit SplineMeasure(const MarginFamily& family);

  double tilt(const Vector& alpha, ThreadPool& pool) override;
  Vector moments(ThreadPool& pool) override;
  Matrix covariance(ThreadPool& pool) override;
  Vector newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                     ThreadPool& pool) override;
  double least_entropy() const override { return -kInfinity; }

  /// The splines' means under a distribution on the warped support, given its distribution
  /// function.
  Vector means_under(const std::function<double(double)>& cdf) const;

  /// The means of the splines' products, plus the penalty's Hessian. The splines add up to 1, so
  /// Newton's step under this differs from that under their covariance only by a constant.
  Matrix hessian(const Penalty& penalty) const;

 private:
  Index size_;
  std::vector<Splines::Values> values_;
  /// Each point stands for the stretch between two of these.
  std::vector<double> edges_;
  Vector log_weights_;
  Vector shares_;
};

}  // namespace pfcore
