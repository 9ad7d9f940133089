#include "maxent/sampled/convergence_test.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/linalg.hpp"

namespace pfcore {

ConvergenceTest::ConvergenceTest(Measure& measure, const Likelihood& likelihood,
                                 const Tolerance& tolerance, Vector alpha, ThreadPool& pool)
    : likelihood_(&likelihood),
      tolerance_(&tolerance),
      alpha_(std::move(alpha)),
      variances_(measure.variances(pool).cwiseMax(1e-300)),
      free_(likelihood.free(alpha_).cast<double>()) {
  const Matrix covariance = measure.covariance(pool);
  if (covariance.size() == 0) return;
  const Matrix hessian = likelihood.penalty.added_to(covariance);
  // Rounding can make the Hessian of nearly collinear variables indefinite.
  for (const double jitter : {1e-13, 1e-10, 1e-7}) {
    root_ = free_.asDiagonal() * hessian * free_.asDiagonal();
    root_.diagonal() = (1 + jitter) * hessian.diagonal().cwiseMax(1e-300);
    if (cholesky_in_place(root_)) return;
  }
  root_.resize(0, 0);
}

// A loose tolerance on the moments does not license a loss of more than 0.02 nats, which is a
// decrement of 0.2, unless the family is so large that a tolerance of 0.005 allows more.
double allowed_decrement(const Tolerance& tolerance, Index size) {
  const double per_tolerance = 3 * std::sqrt(static_cast<double>(size));
  return std::min(per_tolerance * tolerance.relative, std::max(0.2, per_tolerance * 0.005));
}

Verdict ConvergenceTest::judge(const Sample& sample) const {
  const Vector errors = likelihood_->free_errors(alpha_, sample.moments);
  Verdict verdict{tolerance_->excess(errors, variances_),
                  tolerance_->noise_excess(sample.noise, variances_)};
  if (root_.size() == 0) {
    verdict.squared_decrement_noise =
        free_.dot(sample.standard_error().cwiseAbs2().cwiseQuotient(variances_));
    return verdict;
  }
  const auto root = root_.triangularView<Eigen::Lower>();
  verdict.squared_decrement = root.solve(free_.cwiseProduct(errors)).squaredNorm();
  verdict.squared_decrement_noise =
      root.solve(free_.asDiagonal() * sample.noise.transpose()).squaredNorm();
  const double unit = allowed_decrement(*tolerance_, alpha_.size()) / Verdict::kMostError;
  verdict.error = std::max(verdict.error, std::sqrt(verdict.squared_decrement) / unit);
  verdict.noise = std::max(verdict.noise, std::sqrt(verdict.squared_decrement_noise) / unit);
  return verdict;
}

Vector ConvergenceTest::random_direction(bool whitened, Random random) const {
  Vector signs(alpha_.size());
  for (double& sign : signs) sign = random.uniform() < 0.5 ? -1 : 1;
  if (!whitened || root_.size() == 0) return signs.array() / variances_.array().sqrt();
  return root_.triangularView<Eigen::Lower>().transpose().solve(signs);
}

}  // namespace pfcore
