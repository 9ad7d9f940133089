#include "search/local/failing_edge.hpp"

#include "base/linalg.hpp"

namespace pfcore {

Cuts failing_edge(const Matrix& successes, const Matrix& failures) {
  // The ridge keeps the plane finite under perfect separation, and Newton's method then needs about
  // this many steps.
  constexpr double kEdgeRidge = 1e-3;
  constexpr int kEdgeSteps = 12;
  if (failures.rows() < 2) return {};
  const Index dim = failures.cols();
  Matrix sides(successes.rows() + failures.rows(), dim + 1);
  sides << -successes, -Vector::Ones(successes.rows()), failures, Vector::Ones(failures.rows());
  Vector plane = Vector::Zero(dim + 1);
  for (int step = 0; step < kEdgeSteps; ++step) {
    const Eigen::ArrayXd wrong = (1 + matmul(sides, plane).array().exp()).inverse();
    Matrix hessian = gram((wrong * (1 - wrong)).sqrt().matrix().asDiagonal() * sides);
    hessian.diagonal().array() += kEdgeRidge;
    plane += solve_normal_equations(hessian,
                                    matmul(sides.transpose(), wrong.matrix()) - kEdgeRidge * plane);
  }
  // If failures come at random, the plane misclassifies most of them.
  const Index misplaced = (matmul(sides, plane).array() < 0).count();
  if (!plane.allFinite() || 3 * misplaced > failures.rows()) return {};
  // The cut is where the odds of failing are 1 to e.
  return {plane.head(dim).transpose(), Vector::Constant(1, -plane[dim] - 1)};
}

}  // namespace pfcore
