#include "search/local/fitted_objective.hpp"

#include <cmath>
#include <utility>

#include "base/linalg.hpp"

namespace pfcore {

FittedObjective::FittedObjective(const Context& context, const QuadraticModel& fit, Vector centre,
                                 Matrix to_z, Cuts edge)
    : context_(context),
      fit_(fit),
      centre_(std::move(centre)),
      to_z_(std::move(to_z)),
      edge_(std::move(edge)),
      weights_(balancing_weights(fit.outputs_at(0 * centre_), fit.variances(),
                                 1 / fit.level_variance(), false)) {}

double FittedObjective::value_at(const Vector& u) const {
  return context_.objective().value(weights_.cwiseProduct(fit_.outputs_at(z_of(u))));
}

Vector FittedObjective::gradient_at(const Vector& z) const {
  const Vector pull = context_.objective().gradient(fit_.outputs_at(z));
  return matmul(fit_.jacobian_at(z).transpose(), weights_.cwiseAbs2().cwiseProduct(pull));
}

Matrix FittedObjective::curvature_at(const Vector& z) const {
  if (!context_.study.scalar()) return gram(weights_.asDiagonal() * fit_.jacobian_at(z));
  return part_above(fit_.hessian(weights_), 0);
}

// A curvature too slight to tell from noise. As a ridge, it stops drift along flat directions.
double FittedObjective::doubt() const {
  const double slope_error = std::sqrt(fit_.slope_covariance().diagonal().mean());
  const Vector deviations = weights_.cwiseAbs2().cwiseProduct(fit_.variances().cwiseSqrt());
  if (context_.study.scalar())
    return std::sqrt(static_cast<double>(centre_.size())) * slope_error * deviations[0];
  return slope_error * deviations.cwiseProduct(fit_.outputs_at(0 * centre_)).norm();
}

// Levenberg-Marquardt on the fit itself.
Vector FittedObjective::minimum(double radius) const {
  constexpr int kMostIterations = 20;
  const Matrix metric = gram(to_z_);
  const double least_curvature = doubt();
  const auto merit = [&](const Vector& u) {
    return value_at(u) + least_curvature * z_of(u).squaredNorm() / 2;
  };
  Vector u = centre_;
  double reach = radius;
  Matrix hessian;
  for (int iteration = 0; iteration < kMostIterations && reach > radius / square(kMostIterations);
       ++iteration) {
    const Vector z = z_of(u);
    if (iteration == 0 || fit_.curved())
      hessian = matmul(to_z_.transpose(), curvature_at(z), to_z_) + least_curvature * metric;
    const Vector gradient = matmul(to_z_.transpose(), gradient_at(z) + least_curvature * z);
    const Vector step =
        context_.space.step_within(reach, metric, u, hessian, gradient, edge_).first;
    const Vector trial = context_.space.nearest(u + step);
    const bool better = z_of(trial).norm() <= 1.1 * radius && merit(trial) < merit(u);
    if (better) u = trial;
    reach = std::min(reach, matmul(to_z_, step).norm()) * (better ? 1 : 1.0 / 3);
  }
  return u;
}

// A factor that allows for noise from a few rare events, whose variance may be underestimated.
double FittedObjective::widening() const {
  const Eigen::ArrayXd squares =
      fit_.weights().array() *
      (fit_.residuals() * weights_.asDiagonal()).rowwise().squaredNorm().array();
  const double events = square(squares.sum()) / squares.square().sum();
  return !(events > 0) ? 1 : 1 + kClear / events;
}

double FittedObjective::score_against(const Vector& u, const Vector& least) const {
  const double gain = std::max(value_at(u) - value_at(least), 0.0) / widening();
  const double variance = fit_.variances()[0] * fit_.variance_between(z_of(u), z_of(least));
  return square(gain) / (static_cast<double>(u.size()) * variance + 1e-300);
}

Point FittedObjective::point_at(const Vector& u) const {
  Point point;
  point.x = u;
  point.residuals = fit_.outputs_at(z_of(u));
  point.value = value_at(u);
  const Vector variances =
      fit_.level_variance() * weights_.cwiseAbs2().cwiseProduct(fit_.variances());
  point.noise = context_.objective().error(weights_.cwiseProduct(point.residuals), variances);
  point.jacobian = matmul(fit_.jacobian_at(z_of(u)), to_z_);
  return point;
}

}  // namespace pfcore
