#include "maxent/point_measure.hpp"

#include <cmath>
#include <utility>

namespace pfcore {

double normalise_masses(Vector& masses, const KernelSet& kernels) {
  const double peak = masses.maxCoeff();
  if (!std::isfinite(peak)) return kInfinity;
  masses.array() -= peak;
  const Index whole = masses.size() / kChains * kChains;
  kernels.exponentiate(masses.data(), static_cast<int>(whole));
  for (double& share : masses.tail(masses.size() - whole))
    share = share > -100 ? std::exp(share) : 0;
  const double total = masses.sum();
  masses /= total;
  return peak + std::log(total);
}

double PointMeasure::tilt(const Vector& alpha, ThreadPool& pool) {
  pool.poll();
  const bool moved = alpha_.size() == 0 || alpha != alpha_;
  if (!moved && shares_.size() > 0) return log_z_;
  if (moved) energies_ = energies(alpha, pool);
  alpha_ = alpha;
  moments_.resize(0);
  covariance_.resize(0, 0);
  shares_ = log_weights_ - energies_;
  return log_z_ = normalise_masses(shares_, kernels_);
}

Vector PointMeasure::moments(ThreadPool& pool) {
  if (moments_.size() == 0) moments_ = sums(shares_, pool);
  return moments_;
}

Matrix PointMeasure::covariance(ThreadPool& pool) {
  if (covariance_.size() == 0) covariance_ = products(shares_, moments(pool), pool);
  return covariance_;
}

void PointMeasure::set_log_weights(Vector log_weights) {
  log_weights_ = std::move(log_weights);
  shares_.resize(0);
}

}  // namespace pfcore
