// A measure on a list of points, which also gives sums with any other weights.
#pragma once

#include "kernels/dispatch.hpp"
#include "maxent/measure.hpp"

namespace pfcore {

/// Turns log masses into shares that add up to 1, and returns the log of their total.
double normalise_masses(Vector& masses, const KernelSet& kernels);

class PointMeasure : public Measure {
 public:
  /// alpha . psi at each point.
  virtual Vector energies(const Vector& alpha, ThreadPool& pool) = 0;
  /// The weighted sum of the potentials.
  virtual Vector sums(const Vector& weights, ThreadPool& pool) = 0;
  /// The weighted sum of the products of the potentials less `centre`. No weight is negative.
  virtual Matrix products(const Vector& weights, const Vector& centre, ThreadPool& pool) = 0;

  double tilt(const Vector& alpha, ThreadPool& pool) override;
  Vector moments(ThreadPool& pool) override;
  Matrix covariance(ThreadPool& pool) override;
  /// Draws do not cover the support, so they cannot prove that moments are infeasible.
  double least_entropy() const override { return -kInfinity; }

  const Vector& log_weights() const { return log_weights_; }
  void set_log_weights(Vector log_weights);
  /// Each point's share of the mass at the present tilt, and its energy.
  const Vector& shares() const { return shares_; }
  const Vector& tilted_energies() const { return energies_; }

 protected:
  explicit PointMeasure(Vector log_weights) : log_weights_(std::move(log_weights)) {}

  const Vector& tilted_to() const { return alpha_; }

  const KernelSet& kernels_ = kernels_for();

 private:
  Vector log_weights_;
  /// The present tilt and its cached results, since solvers often ask twice.
  Vector alpha_;
  Vector energies_;
  Vector shares_;
  double log_z_ = 0;
  Vector moments_;
  Matrix covariance_;
};

}  // namespace pfcore
