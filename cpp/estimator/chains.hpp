#pragma once

#include <array>
#include <cstdint>

#include "base/random.hpp"
#include "base/thread_pool.hpp"
#include "estimator/polynomial_program.hpp"
#include "estimator/proposal_tuner.hpp"
#include "kernels/dispatch.hpp"

namespace pfcore {

/// kChains independent Metropolis chains on one polynomial density. Allocates only when built.
class Chains {
 public:
  /// `program` must outlive the chains.
  Chains(const PolynomialProgram& program, const KernelSet& kernels);

  /// The length of a warm start: positions, then step lengths.
  static Index warm_start_size(int dim) { return static_cast<Index>(dim) * (kChains + 1); }

  /// Starts where `warm_start` left off, or scattered over the support if it is empty.
  void start(const Vector& alpha, const Vector& warm_start, Random random);
  void save(Vector& warm_start) const;

  /// Tunes the proposals until the chains stop drifting and forget where they were, or for about
  /// `max_sweeps`. Proposals never change afterwards, so later draws have the right distribution.
  void burn_in(int max_sweeps, ThreadPool& pool);

  /// Stores each sweep in `draws` unless that is null.
  void advance(int rounds, double* draws);

  /// A row for each chain.
  Matrix& positions() { return x_; }
  /// The precision that this density needs.
  const Kernels& kernels() const { return *kernels_; }
  void* scratch() { return scratch_.data(); }

 private:
  void scatter(Random& random);
  void choose_precision();
  bool tune(int sweeps, ThreadPool& pool);
  bool forgot_window_start();

  const PolynomialProgram& program_;
  const KernelSet& kernel_set_;
  const Kernels* kernels_;
  ProposalTuner tuner_;
  AlignedBuffer scratch_;
  Vector alpha_;
  Matrix x_;
  Matrix window_start_;
  Vector per_variable_;
  alignas(64) std::array<std::uint32_t, 4 * kChains> bits_{};
};

}  // namespace pfcore
