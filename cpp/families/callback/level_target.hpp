// A family of callbacks on variables with a few levels each, as an MCMC target. The reference has
// independent variables.
#pragma once

#include "maxent/target.hpp"

namespace pfcore {

class LevelTarget : public Target {
 public:
  /// Variable k takes the values 0 to `counts[k]` - 1. `table` gives each point's `size`
  /// potentials, and then the log of its prior weight. The reference has about the shares of the
  /// `typical` points, and is uniform if there are none.
  LevelTarget(std::vector<Index> counts, int size, BatchFunction table, const Matrix& typical);

  int size() const override { return size_; }
  int dim() const override { return static_cast<int>(counts_.size()); }
  std::unique_ptr<Sampler> make_sampler() const override;
  std::unique_ptr<Replica> make_replica() const override;
  double reference_log_z() const override { return 0; }
  Vector log_reference(const Matrix& points) const override;
  std::optional<Grading> grading() const override { return Grading{counts_, 0, 1}; }
  double cost_per_sweep() const override { return dim() * (200 + cost_per_point()); }
  double cost_per_point() const override { return 2.0 * dim() + 5 * size(); }
  std::unique_ptr<PointMeasure> measure_on(const Matrix& points) const override;
  bool expects_far_modes() const override { return true; }

 private:
  class Chains;

  Matrix table(const Matrix& points) const { return checked_call(table_, points, size_ + 1); }

  std::vector<Index> counts_;
  int size_;
  BatchFunction table_;
  /// For each variable, the reference's probability of each level, and its log.
  std::vector<Vector> chances_;
  std::vector<Vector> log_chances_;
};

}  // namespace pfcore
