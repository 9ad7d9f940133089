#include "maxent/qmc_points.hpp"

#include <cmath>
#include <utility>
#include <vector>

namespace pfcore {

QmcMeasure::QmcMeasure(std::shared_ptr<const QmcPoints> points, Index first, Index count,
                       Vector centre, bool with_covariance)
    : points_(std::move(points)),
      first_(first),
      count_(count),
      centre_(std::move(centre)),
      with_covariance_(with_covariance) {}

double QmcMeasure::tilt(const Vector& alpha, ThreadPool& pool) {
  constexpr int kParts = 4;
  if (alpha_.size() > 0 && alpha == alpha_) return log_z_;
  std::vector<QmcPoints::Sums> parts(kParts);
  Vector logs(kParts);
  pool.for_each(kParts, [&](int k, int /*worker*/) {
    parts[k] = points_->sums(alpha, first_ + k * count_ / kParts, count_ / kParts, centre_,
                             with_covariance_, pool);
    logs[k] = parts[k].log_z;
  });
  alpha_ = alpha;
  worth_ = 0;
  if (!logs.allFinite()) return log_z_ = kInfinity;

  const Vector masses = (logs.array() - logs.maxCoeff()).exp();
  const Vector shares = masses / masses.sum();
  Matrix means(kParts, alpha.size());
  double concentration = 0;
  for (int k = 0; k < kParts; ++k) {
    means.row(k) = parts[k].moments;
    concentration += square(shares[k]) / parts[k].worth;
  }
  worth_ = 1 / concentration;
  moments_ = matmul(means.transpose(), shares);
  const double root = std::sqrt(kParts * (kParts - 1.0));
  noise_ = (means.rowwise() - moments_.transpose()) / root;
  log_z_error_ = (logs.array() - logs.mean()).matrix().norm() / root;
  if (with_covariance_) {
    covariance_ = (centre_ - moments_) * (moments_ - centre_).transpose();
    for (int k = 0; k < kParts; ++k) covariance_ += shares[k] * parts[k].products;
  }
  return log_z_ = logs.maxCoeff() + std::log(masses.mean());
}

}  // namespace pfcore
