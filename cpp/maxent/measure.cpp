#include "maxent/measure.hpp"

#include "base/linalg.hpp"
#include "base/lm_solve.hpp"

namespace pfcore {

Vector Penalty::gradient(const Vector& alpha) const {
  Vector sum = Vector::Zero(alpha.size());
  if (map.size() > 0) sum += matmul(map.transpose(), matmul(map, alpha));
  if (diagonal.size() > 0) sum += diagonal.cwiseAbs2().cwiseProduct(alpha);
  return sum;
}

Matrix Penalty::added_to(Matrix hessian) const {
  if (map.size() > 0) hessian += gram(map);
  if (diagonal.size() > 0) hessian.diagonal() += diagonal.cwiseAbs2();
  return hessian;
}

Vector Measure::newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                            ThreadPool& pool) {
  return solve_damped(penalty.added_to(covariance(pool)), gradient, 0, limits);
}

}  // namespace pfcore
