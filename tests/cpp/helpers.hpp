#pragma once

#include <cmath>
#include <initializer_list>

#include "base/random.hpp"
#include "families/polynomial/polynomial_target.hpp"
#include "maxent/chains/moment_problem.hpp"
#include "maxent/estimate.hpp"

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
  const int size = family.size();
  const int dim = family.dim();
  // Plain arrays, since the tests are built without optimisation.
  const int* exponents = family.exponents().data();
  const double* lower = box.lower.data();
  const double* upper = box.upper.data();
  const double* multipliers = alpha.data();
  std::vector<double> table(static_cast<std::size_t>(count) * size, 1);
  std::vector<double> energies(count);
  double* psi = table.data();
  for (int index = 0; index < count; ++index, psi += size) {
    for (int axis = 0, rest = index; axis < dim; ++axis, rest /= nodes) {
      const double x = lower[axis] + (upper[axis] - lower[axis]) * (rest % nodes + 0.5) / nodes;
      for (int k = 0; k < size; ++k) psi[k] *= std::pow(x, exponents[axis * size + k]);
    }
    energies[index] = std::inner_product(psi, psi + size, multipliers, 0.0);
  }
  const double least = *std::min_element(energies.begin(), energies.end());
  Estimate result{Vector::Zero(size), Matrix::Zero(size, size), {}};
  double* mean = result.moments.data();
  double* scatter = result.covariance.data();
  double mass = 0;
  psi = table.data();
  // West's weighted update, which loses nothing far from zero.
  for (int index = 0; index < count; ++index, psi += size) {
    const double weight = std::exp(least - energies[index]);
    if (weight < 1e-30) continue;
    mass += weight;
    for (int k = 0; k < size; ++k) psi[k] -= mean[k];
    for (int k = 0; k < size; ++k) {
      mean[k] += weight / mass * psi[k];
      for (int j = 0; j < size; ++j)
        scatter[k * size + j] += weight * (1 - weight / mass) * psi[k] * psi[j];
    }
  }
  result.covariance /= mass;
  return result;
}

}  // namespace pfcore
