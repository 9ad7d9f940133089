#pragma once

#include "estimator/target.hpp"
#include "family/charted.hpp"

namespace pfcore {

/// Heat-bath chains on an Ising family. Tempering starts from independent spins.
class IsingTarget : public Target {
 public:
  /// `independent` has those spins' multipliers. `log_reference` may be empty.
  IsingTarget(Vector independent, BatchFunction log_reference);

  int size() const override;
  int dim() const override { return static_cast<int>(independent_.size()); }
  std::unique_ptr<Sampler> make_sampler() const override;
  std::unique_ptr<Tier> make_tier() const override;
  double reference_log_z() const override;
  double cost_per_sweep() const override;
  double cost_per_kept_draw() const override { return dim() + 0.02 * size(); }
  Index draws_to_keep() const override;
  std::unique_ptr<Measure> reweight(const Matrix& draws, const Vector& alpha) const override;

 private:
  class HeatBath;

  Vector independent_;
  BatchFunction log_reference_;
};

}  // namespace pfcore
