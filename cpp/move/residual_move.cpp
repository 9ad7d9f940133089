#include "base/linalg.hpp"
#include "base/lm_solve.hpp"
#include "move/derivative_move.hpp"

namespace pfcore {

Vector ResidualMove::propose(const Particle& particle, double damping) const {
  const Point& from = particle.point;
  const Box& bounds = problem_->bounds();
  const Vector scale = problem_->scale_at(from.x);
  const Matrix jacobian = from.jacobian * scale.asDiagonal();
  // Marquardt's scaling alone would fling the variables that the residuals hardly feel.
  Matrix hessian = gram(jacobian);
  const double felt = std::min(hessian.diagonal().maxCoeff(), from.residuals.squaredNorm());
  hessian.diagonal().array() += 4 * felt * damping / (1 + damping);
  const Vector reach = (0.3 * (bounds.upper - bounds.lower).cwiseQuotient(scale)).cwiseMin(1e3);
  const Box limits{(bounds.lower - from.x).cwiseQuotient(scale).cwiseMax(-reach),
                   (bounds.upper - from.x).cwiseQuotient(scale).cwiseMin(reach)};
  const Vector step = solve_damped(hessian, jacobian.transpose() * from.residuals, damping, limits);
  return from.x + scale.cwiseProduct(step);
}

bool ResidualMove::carry_over(Particle& particle, const Point& trial) const {
  Point& point = particle.point;
  const Vector step = trial.x - point.x;
  const Vector change = trial.residuals - point.residuals;
  if (change.stableNorm() <= 4 * particle.spread) return false;
  const Vector direction = step.cwiseQuotient(problem_->scale_at(point.x).cwiseAbs2());
  const Matrix update =
      (change - point.jacobian * step) * direction.transpose() / direction.dot(step);
  if (!update.allFinite()) return false;
  if (particle.stage != Stage::kPolishing) point.jacobian += update;
  return true;
}

Matrix ResidualMove::neighbourhood(const Particle& particle) const {
  if (particle.memory.size() != problem_->dim()) return FunctionMove::neighbourhood(particle);
  return (1.5 * particle.memory).asDiagonal();
}

}  // namespace pfcore
