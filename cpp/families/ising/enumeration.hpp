// Exact sums over all states of an Ising family. The Walsh-Hadamard transform of the probabilities
// holds the mean of every product of spins, so it gives the moments and their covariance at once.
#pragma once

#include <vector>

#include "kernels/dispatch.hpp"
#include "maxent/measure.hpp"

namespace pfcore {

/// Bit i of a state's index is set where spin i is -1. No table of potentials is stored.
class Enumeration : public Measure {
 public:
  static constexpr int kMostSpins = 24;

  /// `log_weights` has an entry for each state, or is empty for equal weights.
  Enumeration(int spins, Vector log_weights, bool counts = false);

  double tilt(const Vector& alpha, ThreadPool& pool) override;
  Vector moments(ThreadPool& pool) override;
  Matrix covariance(ThreadPool& pool) override;
  double least_entropy() const override { return least_entropy_; }

  /// Each state's probability at the present tilt.
  const Vector& shares() const { return shares_; }

 private:
  const KernelSet& kernels_ = kernels_for();
  int spins_;
  Vector log_weights_;
  double least_entropy_ = 0;
  /// The spins in each potential, as bits.
  std::vector<Index> masks_;
  /// How many spins are up in each state. Empty unless the family has counts.
  Eigen::Array<std::uint8_t, Eigen::Dynamic, 1> up_;
  Vector shares_;
  Vector spectrum_;
  Vector moments_;
  bool transformed_ = false;
};

}  // namespace pfcore
