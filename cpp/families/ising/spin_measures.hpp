// Measures on weighted rows of spins. Their Newton steps use conjugate gradients, with no dense
// Hessian. A step may cross `limits` that it does not start on, so the caller clips it.
#pragma once

#include "families/ising/sparse_spins.hpp"
#include "families/ising/spin_rows.hpp"
#include "maxent/point_measure.hpp"

namespace pfcore {

class SpinDraws : public PointMeasure {
 public:
  SpinDraws(const Matrix& draws, Vector log_weights, bool counts = false);

  Vector energies(const Vector& alpha, ThreadPool& pool) override;
  Vector sums(const Vector& weights, ThreadPool& pool) override;
  Matrix products(const Vector& /*weights*/, const Vector& /*centre*/,
                  ThreadPool& /*pool*/) override {
    return {};
  }
  Vector variances(ThreadPool& pool) override;
  Vector newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                     ThreadPool& pool) override;
  int passes_of_step() const override { return passes_; }
  Vector multiplier_variances(const Penalty& penalty, ThreadPool& pool) override;

 private:
  Vector pair_energies(const Vector& alpha, ThreadPool& pool);
  /// The curvature that about one more row, of any kind, would add.
  double least_curvature() const { return 4 * shares().squaredNorm(); }

  SpinRows rows_;
  std::optional<SparseSpins> sparse_;
  /// How many spins are up in each row. Empty unless the family has counts.
  Eigen::VectorXi up_;
  int passes_ = 0;
};

/// Besag's pseudo-likelihood of rows of data: each spin's likelihood given the others.
///
/// It needs no Z, and its maximum is near the likelihood's. `tilt` gives minus half its mean log,
/// and `moments` minus the gradient of that, so Newton's method maximises it for targets of zero.
class PseudoLikelihood : public Measure {
 public:
  PseudoLikelihood(const Eigen::Ref<const Matrix>& rows, const Vector& weights);

  double tilt(const Vector& alpha, ThreadPool& pool) override;
  Vector moments(ThreadPool& pool) override;
  Matrix covariance(ThreadPool& /*pool*/) override { return {}; }
  Vector newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                     ThreadPool& pool) override;
  double least_entropy() const override { return -kInfinity; }

 private:
  /// For each pair, the weighted mean of r_i s_j + r_j s_i over 2, where a visit puts r in
  /// `fields`.
  Vector mean_pairing(ThreadPool& pool, const std::function<void(SpinRows::Work&)>& visit);
  auto tanh_fields(const SpinRows::Work& work) {
    return leanings_.middleRows(work.first, SpinRows::kBlockRows);
  }

  SpinRows rows_;
  Index count_;
  /// Normalised to add up to 1.
  Vector weights_;
  /// The weighted means of the potentials. Empty until first needed.
  Vector means_;
  /// The tanh of each spin's field in each row.
  Eigen::ArrayXXf leanings_;
};

}  // namespace pfcore
