#pragma once

#include "estimator/polynomial/polynomial_program.hpp"
#include "estimator/target.hpp"

namespace pfcore {

/// A polynomial family whose variables have a spread of about 1 around `centre`. The reference is
/// uniform along bounded axes and a wide Gaussian along the others.
class PolynomialTarget : public Target {
 public:
  PolynomialTarget(const Polynomial& family, const Vector& centre);

  int size() const override { return family_.size(); }
  int dim() const override { return family_.dim(); }
  std::unique_ptr<Sampler> make_sampler() const override;
  std::unique_ptr<Tier> make_tier() const override;
  double reference_log_z() const override { return reference_log_z_; }
  double cost_per_sweep() const override { return 5.0 * dim() + 0.7 * size(); }
  std::unique_ptr<Measure> reweight(const Matrix& draws, const Vector& alpha) const override;
  bool has_controls() const override;
  Matrix regress_on_controls(const Matrix& draws, const Vector& alpha,
                             ThreadPool& pool) const override;
  std::unique_ptr<EvenPoints> even_points(const Vector& moments, Random random) const override;
  bool admits(const Vector& alpha) const override;
  bool hides_mass(const Vector& alpha, const Box& visited, double tolerance) const override;

 private:
  Polynomial family_;
  Vector centre_;
  PolynomialProgram own_program_;
  /// The family's potentials, then any that only the reference needs.
  PolynomialProgram program_;
  Vector reference_;
  double reference_log_z_ = 0;
};

}  // namespace pfcore
