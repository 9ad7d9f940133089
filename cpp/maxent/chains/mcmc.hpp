// Estimates moments by MCMC on one thread, reusing its buffers from one estimate to the next.
#pragma once

#include <memory>

#include "maxent/accumulator.hpp"
#include "maxent/sampler.hpp"

namespace pfcore {

class McmcEstimator {
 public:
  explicit McmcEstimator(std::unique_ptr<Sampler> chains);

  /// Uses `n_samples` draws, rounded up to whole rounds. The chains start from `warm_start` unless
  /// it is empty, and their last state goes there. `alpha` must be normalisable.
  void estimate(const Vector& alpha, Index n_samples, Random random, Vector& warm_start,
                Estimate& result, ThreadPool& pool);

 private:
  void centre_on_chains();

  std::unique_ptr<Sampler> chains_;
  Accumulator accumulator_;
  Vector draws_;
  Vector shift_;
  Matrix first_sums_;
};

}  // namespace pfcore
