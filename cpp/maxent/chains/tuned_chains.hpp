// Metropolis chains on real variables, which tune their own proposals during burn-in.
#pragma once

#include "maxent/chains/proposal_tuner.hpp"
#include "maxent/sampler.hpp"

namespace pfcore {

class TunedChains : public Sampler {
 public:
  /// The length of a warm start: positions, then step lengths.
  static Index warm_start_size(int dim) { return static_cast<Index>(dim) * (kChains + 1); }

  void save(Vector& warm_start) const override;
  /// Proposals never change afterwards, so later draws have the right distribution.
  void burn_in(int max_sweeps, ThreadPool& pool) override;
  void advance(int rounds, double* draws) override { sweep(rounds, draws, nullptr); }
  Matrix& positions() override { return x_; }

 protected:
  explicit TunedChains(int dim);

  void place(const Vector& warm_start, Random& random);
  /// Sets the positions, and resets the tuner.
  virtual void scatter(Random& random) = 0;
  /// Counts accepted moves in `accepted` unless that is null.
  virtual void sweep(int rounds, double* draws, double* accepted) = 0;
  virtual void retuned() {}

  ProposalTuner tuner_;
  Matrix x_;

 private:
  bool tune(int sweeps, ThreadPool& pool);
  bool forgot_window_start();

  Matrix window_start_;
};

}  // namespace pfcore
