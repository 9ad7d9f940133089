#include "move/function/fitted_objective.hpp"

#include <cmath>
#include <utility>

#include "base/linalg.hpp"
#include "base/statistics.hpp"

namespace pfcore {
namespace {

/// The same eigenvectors, with each eigenvalue mapped.
template <class Map>
Matrix with_eigenvalues(const Matrix& symmetric, const Map& map) {
  const Spectrum spectrum = spectrum_of(symmetric);
  return spectrum.vectors * spectrum.values.unaryExpr(map).asDiagonal() *
         spectrum.vectors.transpose();
}

}  // namespace

FittedObjective::FittedObjective(const Context& context, const QuadraticModel& fit, Vector centre,
                                 Matrix to_z, Cuts edge)
    : context_(context),
      fit_(fit),
      centre_(std::move(centre)),
      to_z_(std::move(to_z)),
      edge_(std::move(edge)),
      has_residuals_(context.traits().has_residuals),
      weights_(balancing_weights(fit.outputs_at(0 * centre_), fit.variances(),
                                 1 / fit.level_variance(), false)) {}

double FittedObjective::value_at(const Vector& u) const {
  return context_.study.problem.value_of(weights_.cwiseProduct(fit_.outputs_at(z_of(u))));
}

Vector FittedObjective::gradient_at(const Vector& z) const {
  if (!has_residuals_) return fit_.jacobian_at(z).transpose();
  return fit_.jacobian_at(z).transpose() * weights_.cwiseAbs2().cwiseProduct(fit_.outputs_at(z));
}

Matrix FittedObjective::curvature_at(const Vector& z) const {
  if (has_residuals_) return gram(weights_.asDiagonal() * fit_.jacobian_at(z));
  return with_eigenvalues(fit_.hessian(0), [](double value) { return std::max(value, 0.0); });
}

Matrix FittedObjective::gradient_covariance(const Vector& z) const {
  if (!has_residuals_) return fit_.variances()[0] * fit_.slope_covariance();
  const Vector deviations = weights_.cwiseAbs2().cwiseProduct(fit_.variances().cwiseSqrt());
  return fit_.level_variance() * gram(deviations.asDiagonal() * fit_.jacobian_at(z)) +
         deviations.cwiseProduct(fit_.outputs_at(z)).squaredNorm() * fit_.slope_covariance();
}

// A curvature too slight to tell from noise. It keeps the centre from chasing noise along flat
// directions.
double FittedObjective::doubt() const {
  const double slope_error = std::sqrt(fit_.slope_covariance().diagonal().mean());
  const Vector deviations = weights_.cwiseAbs2().cwiseProduct(fit_.variances().cwiseSqrt());
  if (!has_residuals_)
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
  for (int iteration = 0; iteration < kMostIterations && reach > radius / square(kMostIterations);
       ++iteration) {
    const Vector z = z_of(u);
    const Matrix hessian = to_z_.transpose() * curvature_at(z) * to_z_ + least_curvature * metric;
    const Vector gradient = to_z_.transpose() * (gradient_at(z) + least_curvature * z);
    const Vector step =
        context_.space.step_within(reach, metric, u, hessian, gradient, edge_).first;
    const Vector trial = context_.space.nearest(u + step);
    const bool better = z_of(trial).norm() <= 1.1 * radius && merit(trial) < merit(u);
    if (better) u = trial;
    reach = std::min(reach, (to_z_ * step).norm()) * (better ? 1 : 1.0 / 3);
  }
  return u;
}

// A variance that rests on a few rare events may be far too small.
double FittedObjective::widening() const {
  const Eigen::ArrayXd squares =
      fit_.weights().array() *
      (fit_.misses() * weights_.asDiagonal()).rowwise().squaredNorm().array();
  const double events = square(squares.sum()) / squares.square().sum();
  return !(events > 0) ? 1 : 1 + kClear / events;
}

double FittedObjective::score_against(const Vector& u, const Vector& least) const {
  const double gain = std::max(value_at(u) - value_at(least), 0.0) / widening();
  const double variance = fit_.variances()[0] * fit_.variance_between(z_of(u), z_of(least));
  return square(gain) / (static_cast<double>(u.size()) * variance + 1e-300);
}

// The gradient is drawn from its error many times, and each draw says what a step would gain. Where
// the curvature is lost in the noise, that step is as long as the scales.
Evidence FittedObjective::evidence(const Vector& u, Random random) const {
  // The gain left is this quantile of this many draws, of steps no longer than half the scales.
  constexpr double kConfidence = 0.8;
  constexpr Index kDraws = 40;
  constexpr double kFarthest = 0.5;
  const Vector z = z_of(u);
  const auto dim = static_cast<double>(z.size());
  const Vector deviations = weights_.cwiseProduct(fit_.variances().cwiseSqrt());
  const double chance = has_residuals_
                            ? deviations.squaredNorm() * fit_.slope_covariance().diagonal().mean()
                            : deviations[0] * std::sqrt(fit_.curvature_variance());
  const Matrix curvature = curvature_at(z);
  const Matrix sure =
      with_eigenvalues(curvature, [&](double value) { return std::max(value - chance, 0.0); });
  const Matrix hessian = to_z_.transpose() * sure * to_z_;
  const Matrix scales = context_.space.scale_at(u).cwiseAbs2().cwiseInverse().asDiagonal();
  const Matrix errors = widening() * with_eigenvalues(gradient_covariance(z), [](double value) {
                          return std::sqrt(std::max(value, 0.0));
                        });
  const auto gain_for = [&](const Vector& slope) {
    const Vector gradient = to_z_.transpose() * slope;
    const Space& space = context_.space;
    const Matrix firm =
        hessian + 1e-12 * hessian.diagonal().asDiagonal().toDenseMatrix() + 1e-200 * scales;
    Vector step = space.real_step_within(kFarthest, scales, u, firm, gradient, edge_);
    // Rounding may hide the gain of a step that reaches past the next whole number.
    if (space.has_integers() && !(space.whole() && step.array().abs().round() > 1).any())
      step = space.step_within(kFarthest, scales, u, firm, gradient, edge_).first;
    return std::abs(step.dot(gradient + hessian * step / 2));
  };
  const Vector gradient = gradient_at(z);
  const Vector gains = Vector::NullaryExpr(kDraws, [&] {
    return gain_for(gradient +
                    errors * Vector::NullaryExpr(z.size(), [&] { return random.normal(); }));
  });

  Evidence evidence;
  evidence.gain_left =
      fit_.curved() && gains.allFinite() ? quantile(gains, kConfidence) : kInfinity;
  evidence.rise = curvature.trace() / (2 * dim);
  const Vector noise = context_.variances_near(u, kDraws);
  if (has_residuals_) {
    // No cost is below zero. The noise is what one evaluation's would add to the fitted cost.
    evidence.gain_left = std::min(evidence.gain_left,
                                  value_at(u) + fit_.level_variance() * deviations.squaredNorm());
    const Vector outputs = weights_.cwiseProduct(fit_.outputs_at(z));
    evidence.noise = noise_in_cost(outputs, weights_.cwiseAbs2().cwiseProduct(noise));
  } else {
    evidence.noise = std::sqrt(noise[0]);
  }
  return evidence;
}

Point FittedObjective::point_at(const Vector& u) const {
  Point point;
  point.x = u;
  point.residuals = fit_.outputs_at(z_of(u));
  point.value = value_at(u);
  const Vector variances =
      fit_.level_variance() * weights_.cwiseAbs2().cwiseProduct(fit_.variances());
  point.noise = has_residuals_ ? noise_in_cost(weights_.cwiseProduct(point.residuals), variances)
                               : std::sqrt(variances[0]);
  point.jacobian = fit_.jacobian_at(z_of(u)) * to_z_;
  return point;
}

}  // namespace pfcore
