// Adaptive Metropolis: learns the proposals' scales and directions from the chains during burn-in.
#pragma once

#include "base/types.hpp"
#include "kernels/kernels.hpp"

namespace pfcore {

class ProposalTuner {
 public:
  explicit ProposalTuner(int dim);

  /// Starts from these step lengths, with jumps fitted to `x`, which has a row for each chain.
  void reset(const Matrix& x, const Eigen::Ref<const Vector>& steps);

  /// Records the chains' positions for the next `adapt`.
  void observe(const Matrix& x);

  /// Where the kernel counts accepted steps.
  double* accepted() { return accepted_.data(); }

  /// Refits to the last `sweeps` sweeps. True if no variable's step changed by a factor of 2.
  bool adapt(int sweeps);

  Proposal view() const;
  const Vector& steps() const { return step_; }

 private:
  void fit_shape();

  Vector centre_;
  Vector spread_;
  Vector step_;
  Eigen::VectorXi needs_steps_;
  Matrix directions_;
  int direction_count_ = 0;
  Vector direction_length_;
  Eigen::VectorXi direction_source_;
  Vector accepted_;

  Matrix centred_;
  Vector sum_;
  Matrix products_;
  int observations_ = 0;
};

}  // namespace pfcore
