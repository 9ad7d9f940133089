#include "estimator/table_measure.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/linalg.hpp"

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

double least_log_weight(const Vector& log_weights) {
  return (log_weights.array() > -kInfinity).select(log_weights, kInfinity).minCoeff();
}

TableMeasure::TableMeasure(Matrix potentials, Vector log_weights)
    : potentials_(std::move(potentials)), log_weights_(std::move(log_weights)) {
  require(potentials_.size() > 0 && potentials_.rows() == log_weights_.size(),
          "there must be one weight for each point");
}

double TableMeasure::tilt(const Vector& alpha, ThreadPool& pool) {
  pool.poll();
  if (alpha_.size() > 0 && alpha == alpha_) return log_z_;
  alpha_ = alpha;
  moments_.resize(0);
  covariance_.resize(0, 0);
  shares_ = log_weights_;
  shares_.noalias() -= potentials_ * alpha;
  return log_z_ = normalise_masses(shares_, kernels_);
}

Vector TableMeasure::moments(ThreadPool& /*pool*/) {
  if (moments_.size() == 0) moments_ = potentials_.transpose() * shares_;
  return moments_;
}

Vector TableMeasure::variances(ThreadPool& pool) {
  Vector result = moments(pool);
  for (Index k = 0; k < result.size(); ++k) {
    result[k] = ((potentials_.col(k).array() - result[k]).square() * shares_.array()).sum();
  }
  return result;
}

Matrix TableMeasure::covariance(ThreadPool& pool) {
  constexpr Index kBlockRows = Accumulator::kCapacity * kChains;
  if (covariance_.size() > 0) return covariance_;
  const Vector mean = moments(pool);
  Accumulator accumulator(static_cast<int>(mean.size()));
  accumulator.reset(kernels_.full, mean);
  const Block block = accumulator.block(Accumulator::kCapacity);
  Eigen::Map<Matrix> rows(static_cast<double*>(block.values), kBlockRows, mean.size());
  for (Index first = 0; first < shares_.size(); first += kBlockRows) {
    pool.poll();
    const Index count = std::min(kBlockRows, shares_.size() - first);
    const Eigen::ArrayXd roots = shares_.segment(first, count).array().sqrt();
    for (Index k = 0; k < mean.size(); ++k) {
      rows.col(k).head(count) =
          (potentials_.col(k).segment(first, count).array() - mean[k]) * roots;
    }
    rows.bottomRows(kBlockRows - count).setZero();
    accumulator.add_products(block);
  }
  return covariance_ = accumulator.products();
}

// Where it is cheap, the potentials are orthogonalised under the present weights. The Hessian is
// then the identity, and high powers lose half as many digits as they would in their covariance.
Vector TableMeasure::newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                                 ThreadPool& pool) {
  constexpr Index kMostEntries = 50'000;
  if (penalty.empty() && potentials_.size() <= kMostEntries) {
    const Matrix centred = potentials_.rowwise() - moments(pool).transpose();
    Vector step =
        cholesky_solve(gram_factor(shares_.cwiseSqrt().asDiagonal() * centred), -gradient);
    if (step.allFinite() && limits.contains(step)) return step;
  }
  return Measure::newton_step(gradient, penalty, limits, pool);
}

ReweightedDraws::ReweightedDraws(const Matrix& potentials, const Vector& drawn_at)
    : TableMeasure(potentials, (potentials * drawn_at).array() -
                                   std::log(static_cast<double>(potentials.rows()))) {}

}  // namespace pfcore
