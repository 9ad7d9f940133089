#pragma once

#include "maxent/target.hpp"

namespace pfcore {

/// Heat-bath chains on an Ising family. Tempering starts from independent spins.
class IsingTarget : public Target {
 public:
  /// `independent` has those spins' multipliers. `log_prior` may be empty.
  IsingTarget(Vector independent, BatchFunction log_prior);

  int size() const override;
  int dim() const override { return static_cast<int>(independent_.size()); }
  std::unique_ptr<Sampler> make_sampler() const override;
  std::unique_ptr<Replica> make_replica() const override;
  double reference_log_z() const override;
  Vector log_reference(const Matrix& points) const override;
  double cost_per_sweep() const override;
  double cost_per_point() const override { return dim() + 0.02 * size(); }
  double cost_of_covariance(Index /*count*/) const override { return 0; }
  Index most_pooled() const override;
  Index draws_to_keep() const override;
  int rounds_at_once() const override { return kRoundsAtOnce; }
  std::unique_ptr<PointMeasure> measure_on(const Matrix& points) const override;
  std::optional<Draws> rare_draws(const Vector& alpha, const Vector& moments,
                                  Random random) const override;
  bool lacks_mode(const Vector& alpha, double log_z, double share,
                  const Matrix& draws) const override;

 private:
  class HeatBath;

  /// The sums of many spins do not fit in the cache, so they are visited seldom.
  static constexpr int kRoundsAtOnce = 32;

  Vector independent_;
  BatchFunction log_prior_;
};

}  // namespace pfcore
