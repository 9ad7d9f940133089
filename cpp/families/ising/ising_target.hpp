// An Ising family as a target for Gibbs (heat-bath) sampling. The reference is independent spins.
#pragma once

#include "maxent/target.hpp"

namespace pfcore {

class IsingTarget : public Target {
 public:
  /// `independent` holds the reference's multipliers, one for each spin. `log_prior` may be empty.
  IsingTarget(Vector independent, BatchFunction log_prior, bool counts = false);

  int size() const override;
  int dim() const override { return static_cast<int>(independent_.size()); }
  std::unique_ptr<Sampler> make_sampler() const override;
  std::unique_ptr<Replica> make_replica() const override;
  double reference_log_z() const override;
  Vector log_reference(const Matrix& points) const override;
  std::optional<Grading> grading() const override {
    return Grading{std::vector<Index>(dim(), 2), -1, 2};
  }
  double cost_per_sweep() const override;
  double cost_per_point() const override { return dim() + 0.02 * size(); }
  double cost_of_covariance(Index /*count*/) const override { return 0; }
  Index most_pooled() const override;
  Index draws_to_keep() const override;
  int rounds_at_once() const override { return kRoundsAtOnce; }
  std::unique_ptr<PointMeasure> measure_on(const Matrix& points) const override;
  std::optional<Draws> rare_draws(const Vector& alpha, const Vector& moments,
                                  Random random) const override;
  bool expects_far_modes() const override { return !pairs_alone(); }

 private:
  class HeatBath;

  bool pairs_alone() const { return !log_prior_ && !counts_; }

  /// With many spins the sums do not fit in the cache, so they are updated in large batches.
  static constexpr int kRoundsAtOnce = 32;

  Vector independent_;
  BatchFunction log_prior_;
  bool counts_;
};

}  // namespace pfcore
