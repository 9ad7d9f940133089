// Quadrature for a margin: Gauss-Legendre between the knots, and one point for each tail, where the
// splines are constant.
#pragma once

#include "maxent/measure.hpp"
#include "tables/margin/margin.hpp"

namespace pfcore {

class SplineMeasure : public Measure {
 public:
  explicit SplineMeasure(const MarginFamily& family);

  double tilt(const Vector& alpha, ThreadPool& pool) override;
  Vector moments(ThreadPool& pool) override;
  Matrix covariance(ThreadPool& pool) override;
  Vector newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                     ThreadPool& pool) override;
  double least_entropy() const override { return -kInfinity; }

  /// The splines' means under the distribution with this `cdf` in the warped variable.
  Vector means_under(const std::function<double(double)>& cdf) const;

  /// The means of the splines' products, plus the penalty's Hessian. The splines add up to 1, so
  /// Newton's step under this differs from that under their covariance only by a constant.
  Matrix hessian(const Penalty& penalty) const;

 private:
  Index size_;
  std::vector<Splines::Values> values_;
  /// Each quadrature point stands for the interval between two consecutive edges.
  std::vector<double> edges_;
  Vector log_weights_;
  Vector shares_;
};

}  // namespace pfcore
