// A family of callbacks as an integrand for quadrature, in its Chart's coordinates.
#pragma once

#include "families/callback/probes.hpp"
#include "maxent/integrand.hpp"

namespace pfcore {

class ChartedIntegrand : public Integrand {
 public:
  /// Mass beyond the grid matters if it could shift a moment by `negligible`.
  ChartedIntegrand(ChartedFamily family, double negligible);

  const Box& support() const override { return space_; }
  std::unique_ptr<Measure> on(const Grid& grid) const override;
  Vector log_marginal(const Grid& grid, const Vector& alpha, int axis,
                      ThreadPool& pool) const override;
  /// High enough that the usual budget keeps a table within a few hundred megabytes.
  double cost_per_point() const override { return 15.0 * (family_.size() + family_.dim() + 2); }
  int growth(int /*axis*/) const override { return 0; }
  bool smooth() const override { return false; }
  /// The basis scales each potential's variance to about 1.
  double most_variance() const override { return 1e16; }
  bool admits(const Vector& alpha) const override { return probes_.normalisable(family_, alpha); }
  double lowest_energy(const Vector& alpha) const override;
  std::vector<Vector> mass_outside(const Vector& alpha, double log_z,
                                   const Box& domain) const override;

 private:
  ChartedFamily family_;
  Probes probes_;
  Box space_;
  double negligible_;
};

}  // namespace pfcore
