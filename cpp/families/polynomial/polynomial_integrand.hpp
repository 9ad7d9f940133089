// A polynomial family as an integrand for quadrature on tensor-product grids.
#pragma once

#include <utility>

#include "families/polynomial/polynomial.hpp"
#include "maxent/integrand.hpp"

namespace pfcore {

class PolynomialIntegrand : public Integrand {
 public:
  explicit PolynomialIntegrand(Polynomial family) : family_(std::move(family)) {}

  const Box& support() const override { return family_.support(); }
  std::unique_ptr<Measure> on(const Grid& grid) const override;
  Vector log_marginal(const Grid& grid, const Vector& alpha, int axis,
                      ThreadPool& pool) const override;
  double cost_per_point() const override;
  int growth(int axis) const override { return family_.degree(axis); }
  bool admits(const Vector& alpha) const override;
  double lowest_energy(const Vector& alpha) const override;
  std::vector<Vector> mass_outside(const Vector& alpha, double log_z,
                                   const Box& domain) const override;

 private:
  Polynomial family_;
};

}  // namespace pfcore
