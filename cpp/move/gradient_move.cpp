#include <cmath>

#include "move/derivative_move.hpp"

namespace pfcore {

bool GradientMove::settled(const Particle& particle) const {
  return particle.stalls >= (derivatives_ == Derivatives::kSimultaneous ? 10 * problem_->dim() : 5);
}

// `shape` is the gain matrix, and `archive` the last place and its gradient.
void GradientMove::prepare(Particle& particle) const {
  const Index dim = problem_->dim();
  const Point& point = particle.point;
  Vector gradient = point.jacobian.transpose();
  const Vector scale = problem_->scale_at(point.x);
  const double slope = scale.cwiseProduct(gradient).stableNorm();
  Matrix& gain = particle.shape;
  if (gain.rows() != dim || gain.cols() != dim || !gain.allFinite() || particle.stalls == 2) {
    gain = (scale * (0.1 / slope)).cwiseProduct(scale).asDiagonal();
    particle.archive.resize(0, 0);
  }
  if (derivatives_ != Derivatives::kSimultaneous && particle.archive.rows() == 2 &&
      particle.archive.cols() == dim) {
    const Vector step = point.x - particle.archive.row(0).transpose();
    const Vector change = gradient - particle.archive.row(1).transpose();
    const double curvature = step.dot(change);
    if (curvature > point.noise) {
      const Vector response = gain * change;
      gain += ((1 + change.dot(response) / curvature) * step * step.transpose() -
               step * response.transpose() - response * step.transpose()) /
              curvature;
    } else if (particle.stalls == 0) {
      gain *= 2;
    }
  }
  particle.archive.resize(2, dim);
  particle.archive << point.x.transpose(), gradient.transpose();
}

Vector GradientMove::propose(const Particle& particle, double damping) const {
  const Point& point = particle.point;
  const Box& bounds = problem_->bounds();
  const Eigen::ArrayXd gradient = point.jacobian.transpose();
  const auto pinned = (point.x.array() <= bounds.lower.array() && gradient > 0) ||
                      (point.x.array() >= bounds.upper.array() && gradient < 0);
  const Vector step = particle.shape * pinned.select(0, gradient).matrix() / damping;
  return point.x - pinned.select(0, step);
}

bool GradientMove::carry_over(Particle& /*particle*/, const Point& /*trial*/) const {
  return false;
}

}  // namespace pfcore
