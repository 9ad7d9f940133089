#pragma once

#include "estimator/target.hpp"
#include "family/probes.hpp"

namespace pfcore {

/// Chains move in the chart's coordinates, and the reference is a Gaussian there.
class ChartedTarget : public Target {
 public:
  explicit ChartedTarget(ChartedFamily family);

  int size() const override { return family_.size(); }
  int dim() const override { return family_.dim(); }
  std::unique_ptr<Sampler> make_sampler() const override;
  std::unique_ptr<Tier> make_tier() const override;
  double reference_log_z() const override;
  double cost_per_sweep() const override { return dim() * (800.0 + 60 * dim() + 10 * size()); }
  double cost_per_kept_draw() const override { return 10.0 + size(); }
  std::unique_ptr<Measure> reweight(const Matrix& draws, const Vector& alpha) const override;
  bool admits(const Vector& alpha) const override { return probes_.normalisable(family_, alpha); }
  bool hides_mass(const Vector& alpha, const Box& visited, double tolerance) const override;

 private:
  ChartedFamily family_;
  Probes probes_;
};

}  // namespace pfcore
