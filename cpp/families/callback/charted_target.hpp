// A family of callbacks as an MCMC target, in its Chart's coordinates, with a Gaussian reference.
#pragma once

#include "families/callback/probes.hpp"
#include "maxent/target.hpp"

namespace pfcore {

class ChartedTarget : public Target {
 public:
  explicit ChartedTarget(ChartedFamily family);

  int size() const override { return family_.size(); }
  int dim() const override { return family_.dim(); }
  std::unique_ptr<Sampler> make_sampler() const override;
  std::unique_ptr<Replica> make_replica() const override;
  double reference_log_z() const override;
  Vector log_reference(const Matrix& points) const override;
  const Box* real_support() const override { return &whole_space_; }
  double cost_per_sweep() const override {
    return dim() * (800.0 + (family_.chart().mixes() ? 60 : 10) * dim() + 10 * size());
  }
  double cost_per_point() const override { return 30.0 * dim() + 5 * size(); }
  std::unique_ptr<PointMeasure> measure_on(const Matrix& points) const override;
  bool admits(const Vector& alpha) const override { return probes_.normalisable(family_, alpha); }
  Basins basins(const Vector& alpha, const Basins& known, int effort, Random random,
                ThreadPool& pool, double& cost) const override;

 private:
  ChartedFamily family_;
  Probes probes_;
  Box whole_space_ = Box::whole_space(family_.dim());
};

}  // namespace pfcore
