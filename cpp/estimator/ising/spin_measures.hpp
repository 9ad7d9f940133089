#pragma once

#include "estimator/ising/rare_states.hpp"
#include "estimator/ising/spin_rows.hpp"
#include "estimator/measure.hpp"

namespace pfcore {

/// Weighted rows of spins, whose Newton steps use conjugate gradients and no dense Hessian.
class SpinMeasure : public Measure {
 public:
  Matrix covariance(ThreadPool& /*pool*/) override { return {}; }
  /// The step may pass `limits` that it does not start on; the line search clips it.
  Vector newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                     ThreadPool& pool) override;
  int passes_of_step() const override { return passes_; }
  double least_entropy() const override { return -kInfinity; }

 protected:
  SpinMeasure(const Eigen::Ref<const Matrix>& rows, const Vector& weights);

  /// The Hessian at the present tilt, times `direction`.
  virtual Vector curvature_along(const Vector& direction, ThreadPool& pool) = 0;
  /// The weighted means of the products of pairs of spins.
  const Matrix& products(ThreadPool& pool);
  /// The curvature that about one more row, of any kind, would add.
  double least_curvature() const { return 4 / static_cast<double>(count_); }

  SpinRows rows_;
  Index count_;
  /// They add up to 1. Whoever changes them clears `products_`.
  Vector weights_;
  Matrix products_;

 private:
  int passes_ = 0;
};

/// Draws from one Ising model, reweighted to stand for its neighbours.
class SpinDraws : public SpinMeasure {
 public:
  SpinDraws(const Matrix& draws, Vector drawn_at, bool has_reference = false);
  /// The first `drawn` of the rows are the chains' own.
  SpinDraws(const WeightedSpins& sample, Index drawn, Vector drawn_at);

  double tilt(const Vector& alpha, ThreadPool& pool) override;
  Vector moments(ThreadPool& pool) override { return pair_vector(products(pool)); }
  Vector variances(ThreadPool& pool) override;
  Vector multiplier_variances(const Penalty& penalty, ThreadPool& pool) override;
  bool trusted() const override;
  bool lacks_mode(double log_z, double share, ThreadPool& pool) override;

 private:
  Vector curvature_along(const Vector& direction, ThreadPool& pool) override;

  Vector drawn_at_;
  bool has_reference_ = false;
  Index drawn_;
  /// At `drawn_at_`, where they add up to 1.
  Vector log_weights_;
  Vector alpha_;
};

/// Besag's pseudo-likelihood of rows of data: each spin's likelihood given the others.
///
/// It needs no Z, and its maximum is near the likelihood's. `tilt` gives minus half its mean log,
/// and `moments` minus the gradient of that, so Newton's method maximises it for targets of zero.
class PseudoLikelihood : public SpinMeasure {
 public:
  PseudoLikelihood(const Eigen::Ref<const Matrix>& rows, const Vector& weights);

  double tilt(const Vector& alpha, ThreadPool& pool) override;
  Vector moments(ThreadPool& pool) override;

 private:
  Vector curvature_along(const Vector& direction, ThreadPool& pool) override;
  /// For each pair, the weighted mean of r_i s_j + r_j s_i over 2, where a visit puts r in
  /// `fields`.
  Vector mean_pairing(ThreadPool& pool, const std::function<void(SpinRows::Work&)>& visit);
  auto leanings(const SpinRows::Work& work) {
    return leanings_.middleRows(work.first, SpinRows::kBlockRows);
  }

  /// The tanh of each spin's field in each row.
  Eigen::ArrayXXf leanings_;
};

}  // namespace pfcore
