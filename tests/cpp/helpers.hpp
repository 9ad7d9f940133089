#pragma once

#include <cmath>
#include <initializer_list>

#include "base/random.hpp"
#include "estimator/estimate.hpp"
#include "estimator/polynomial_target.hpp"
#include "problem/moment_problem.hpp"

namespace pfcore {

inline Vector vec(std::initializer_list<double> values) {
  return Eigen::Map<const Vector>(values.begin(), static_cast<Index>(values.size()));
}

inline Polynomial on_whole_space(const IntMatrix& exponents) {
  return {exponents, Box::whole_space(exponents.cols())};
}

inline std::shared_ptr<Problem> moment_problem(const Polynomial& family, const Vector& moments,
                                               Index n_samples) {
  return std::make_shared<MomentProblem>(
      std::make_shared<PolynomialTarget>(family, Vector::Zero(family.dim())),
      Box::whole_space(family.size()), moments, n_samples);
}

inline Matrix random_matrix(Index rows, Index columns, Random& random) {
  return Matrix::NullaryExpr(rows, columns, [&] { return random.normal(); });
}

/// The midpoint rule on a finite box in one or two variables: an answer that shares no code with
/// the estimators.
inline Estimate by_midpoints(const Polynomial& family, const Vector& alpha, const Box& box) {
  const int nodes = family.dim() == 1 ? 20000 : 400;
  const int count = family.dim() == 1 ? nodes : nodes * nodes;
  Matrix psi = Matrix::Ones(count, family.size());
  for (int index = 0; index < count; ++index) {
    for (int axis = 0, rest = index; axis < family.dim(); ++axis, rest /= nodes) {
      const double x =
          box.lower[axis] + (box.upper[axis] - box.lower[axis]) * (rest % nodes + 0.5) / nodes;
      for (int k = 0; k < family.size(); ++k)
        psi(index, k) *= std::pow(x, family.exponents()(k, axis));
    }
  }
  const Vector energy = psi * alpha;
  Vector weights = (energy.minCoeff() - energy.array()).exp();
  weights /= weights.sum();
  Estimate result;
  result.moments = psi.transpose() * weights;
  psi.rowwise() -= result.moments.transpose();
  result.covariance = psi.transpose() * weights.asDiagonal() * psi;
  return result;
}

}  // namespace pfcore
