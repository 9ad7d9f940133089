// The objective that a quadratic model of the outputs implies around `centre`: its minimum, and how
// certain that is.
#pragma once

#include "search/local/local_optimiser.hpp"
#include "search/local/quadratic_model.hpp"

namespace pfcore {

class FittedObjective {
 public:
  /// The model is in z = to_z (u - centre). The function is thought to fail beyond the `edge`.
  FittedObjective(const Context& context, const QuadraticModel& fit, Vector centre, Matrix to_z,
                  Cuts edge);

  double value_at(const Vector& u) const;
  /// The minimiser within |z| <= radius.
  Vector minimum(double radius) const;
  /// How significantly `u` is worse than the minimum `least`: chi-squared per variable.
  double score_against(const Vector& u, const Vector& least) const;
  Point point_at(const Vector& u) const;

 private:
  Vector z_of(const Vector& u) const { return matmul(to_z_, u - centre_); }
  /// Both are in z. The curvature is positive semi-definite.
  Vector gradient_at(const Vector& z) const;
  Matrix curvature_at(const Vector& z) const;
  double doubt() const;
  double widening() const;

  const Context& context_;
  const QuadraticModel& fit_;
  Vector centre_;
  Matrix to_z_;
  Cuts edge_;
  /// From `balancing_weights`.
  Vector weights_;
};

}  // namespace pfcore
