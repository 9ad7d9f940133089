// Parallel tempering from the reference to the target, with even and odd swaps in turn.
#pragma once

#include <memory>
#include <vector>

#include "kernels/dispatch.hpp"
#include "maxent/target.hpp"

namespace pfcore {

/// A lane is one chain at each temperature. Swaps stay within a lane, so the kChains lanes are
/// independent. The swaps carry states between modes, and bridge sampling gives log Z.
class Tempering {
 public:
  /// Places the replicas, and burns in for at most `most_cost` rough nanoseconds.
  Tempering(const Target& target, const Vector& alpha, double most_cost, Random random,
            ThreadPool& pool);

  /// Draws from the target. The hotter replicas run in every round if the target's own moves mix
  /// slowly, and otherwise take about a fifth of the work.
  void advance(int rounds, double* draws);

  /// Sweeps every replica once and offers swaps.
  void exchange(double* draw = nullptr);

  Index size() const { return static_cast<Index>(replicas_.size()); }
  Replica& coldest() { return *replicas_.back(); }
  const Matrix& positions(Index replica) const { return replicas_[replica]->positions(); }
  double beta(Index replica) const { return betas_[replica]; }
  Index exchanges() const { return exchanges_; }
  /// Sweeps of all lanes so far, on any replica.
  double sweeps() const { return sweeps_; }

  /// log(Z / the reference's Z) of each replica.
  Vector log_ratios() const;
  /// The variance of the coldest replica's log ratio.
  double log_ratio_variance() const;

 private:
  using PerLane = Eigen::Array<double, kChains, 1>;

  /// exp(min(logs, 0)).
  PerLane exponentials(PerLane logs) const;
  void place_replicas(const Target& target, const Vector& alpha, ThreadPool& pool);
  void burn_in(double most_sweeps, ThreadPool& pool);
  bool moves_are_slow();
  void swap_between(std::size_t hotter);
  void restart_bridges();

  const KernelSet& kernels_ = kernels_for();
  Random random_;
  std::vector<std::unique_ptr<Replica>> replicas_;
  std::vector<double> betas_;
  std::vector<Vector> energies_;
  /// Whether each state has been at the reference since it was last at the target.
  Eigen::Array<bool, kChains, Eigen::Dynamic> renewed_;
  Index renewals_ = 0;
  /// For bridge sampling: each lane's sums of weights towards the density midway between each pair.
  Eigen::ArrayXXd from_hotter_;
  Eigen::ArrayXXd from_colder_;
  Vector typical_energy_;
  Index exchanges_ = 0;
  int rounds_between_exchanges_ = 1;
  int rounds_since_exchange_ = 0;
  double sweeps_ = 0;
};

}  // namespace pfcore
