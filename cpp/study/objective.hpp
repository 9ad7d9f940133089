// What a function's outputs mean: how they become the value that is minimised, and how points are
// compared by it. A scalar is its own value, and residuals give half their squared norm.
#pragma once

#include "base/linalg.hpp"

namespace pfcore {

class Objective {
 public:
  explicit Objective(bool has_residuals) : squares_(has_residuals) {}

  /// For choices of method. Arithmetic on outputs goes through the functions below.
  bool scalar() const { return !squares_; }

  double value(const Vector& outputs) const {
    return squares_ ? outputs.squaredNorm() / 2 : outputs[0];
  }
  /// For each row of outputs.
  Vector values(const Matrix& rows) const {
    return squares_ ? Matrix(rows.rowwise().squaredNorm() / 2) : rows;
  }
  /// The value's gradient with respect to the outputs, in the same shape as those.
  Matrix gradient(const Matrix& outputs) const {
    return squares_ ? outputs : Matrix::Ones(outputs.rows(), 1);
  }
  /// The part of the value's Hessian that the outputs' slopes give: J'J, or nothing for a scalar.
  Matrix gauss_newton(const Matrix& jacobian) const {
    return squares_ ? gram(jacobian) : Matrix::Zero(jacobian.cols(), jacobian.cols());
  }
  /// How far the value rises from a minimum when the outputs change by this norm.
  double rise(double change) const { return squares_ ? square(change) / 2 : change; }
  /// How much independent errors in the outputs add to the mean of the value.
  double bias(const Vector& variances) const { return squares_ ? variances.sum() / 2 : 0; }
  /// The standard error of the value, given those errors.
  double error(const Vector& outputs, const Vector& variances) const {
    if (!squares_) return std::sqrt(variances[0]);
    const Eigen::ArrayXd slopes = (outputs.array().square() + variances.array() / 2).sqrt();
    return (variances.array().sqrt() * slopes).matrix().stableNorm();
  }

 private:
  bool squares_;
};

}  // namespace pfcore
