// A polynomial family as an MCMC target. Its variables have a spread of about 1 around `centre`.
// The tempering reference is uniform along bounded axes and a wide Gaussian along the others.
#pragma once

#include "families/polynomial/basin_search.hpp"
#include "families/polynomial/polynomial_program.hpp"
#include "maxent/target.hpp"

namespace pfcore {

class PolynomialTarget : public Target {
 public:
  PolynomialTarget(const Polynomial& family, const Vector& centre);

  int size() const override { return family_.size(); }
  int dim() const override { return family_.dim(); }
  std::unique_ptr<Sampler> make_sampler() const override;
  std::unique_ptr<Replica> make_replica() const override;
  double reference_log_z() const override { return reference_log_z_; }
  Vector log_reference(const Matrix& points) const override;
  const Box* real_support() const override { return &family_.support(); }
  double cost_per_sweep() const override { return 5.0 * dim() + 0.7 * size(); }
  double cost_per_point() const override { return 10 + 0.3 * size(); }
  /// The pool keeps no potentials, only points and a few numbers for each.
  Index most_pooled() const override { return kMostKeptEntries / (4 * dim() + 32); }
  double cost_of_covariance(Index count) const override;
  std::unique_ptr<PointMeasure> measure_on(const Matrix& points) const override;
  bool has_controls() const override;
  Matrix regress_on_controls(const Matrix& draws, const Vector& alpha,
                             ThreadPool& pool) const override;
  std::unique_ptr<QmcPoints> qmc_points(const Vector& moments, Random random) const override;
  bool admits(const Vector& alpha) const override;
  Basins basins(const Vector& alpha, const Basins& known, int effort, Random random,
                ThreadPool& pool, double& cost) const override {
    return search_.find(alpha, known, effort, random, pool, cost);
  }

 private:
  Polynomial family_;
  Vector centre_;
  BasinSearch search_{family_};
  PolynomialProgram own_program_;
  /// The family's potentials, then any that only the reference needs.
  PolynomialProgram program_;
  Vector reference_;
  double reference_log_z_ = 0;
};

}  // namespace pfcore
