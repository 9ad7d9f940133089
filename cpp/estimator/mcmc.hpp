#pragma once

#include "estimator/accumulator.hpp"
#include "estimator/chains.hpp"

namespace pfcore {

/// Moments by MCMC on one thread. It keeps its buffers, so a repeated estimate allocates nothing.
class McmcEstimator {
 public:
  /// `program` must outlive the estimator.
  explicit McmcEstimator(const PolynomialProgram& program,
                         const KernelSet& kernels = kernels_for());

  /// Uses `n_samples` draws, rounded up to whole rounds. The chains start from `warm_start` unless
  /// it is empty, and their last state goes there. `alpha` must be normalisable.
  void estimate(const Vector& alpha, Index n_samples, Random random, Vector& warm_start,
                Estimate& result, ThreadPool& pool);

 private:
  void centre_on_chains();

  const PolynomialProgram& program_;
  Chains chains_;
  Accumulator accumulator_;
  Vector draws_;
  Vector shift_;
  Matrix first_sums_;
};

}  // namespace pfcore
