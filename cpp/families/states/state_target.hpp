// A finite list of states as an MCMC target. A position is a state's index; draws are independent.
#pragma once

#include "maxent/target.hpp"

namespace pfcore {

class StateTarget : public Target {
 public:
  /// `potentials` has a row for each state.
  StateTarget(Matrix potentials, Vector log_weights);

  int size() const override { return static_cast<int>(potentials_.cols()); }
  int dim() const override { return 1; }
  std::unique_ptr<Sampler> make_sampler() const override;
  std::unique_ptr<Replica> make_replica() const override;
  double reference_log_z() const override { return reference_log_z_; }
  Vector log_reference(const Matrix& points) const override;
  double cost_per_sweep() const override { return 100.0 + 3 * size(); }
  std::unique_ptr<PointMeasure> measure_on(const Matrix& points) const override;

 private:
  class Picker;

  Matrix potentials_of(const Matrix& indices) const;

  Matrix potentials_;
  Vector log_weights_;
  double reference_log_z_;
};

}  // namespace pfcore
