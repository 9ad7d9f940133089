#include "move/response_surface.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/linalg.hpp"
#include "base/lm_solve.hpp"
#include "move/quadratic_model.hpp"

namespace pfcore {
namespace {

/// The outputs around a particle, as functions of u, where x = centre + shape * u.
class Surface {
 public:
  Surface(const FunctionProblem& problem, const Particle& particle, const Matrix& to_u)
      : problem_(problem),
        centre_(particle.point.x),
        to_u_(to_u),
        u_((particle.archive.leftCols(problem.dim()).rowwise() - centre_.transpose()) *
           to_u.transpose()),
        outputs_(particle.archive.rightCols(particle.archive.cols() - problem.dim())),
        // Points count fully within the ellipsoid, and fade quickly outside it.
        weights_((1 + (u_.rowwise().squaredNorm().array() / 1.7).pow(8)).inverse()),
        terms_(QuadraticModel::richest(problem.dim(), weights_.sum() / 1.3)),
        model_(u_, outputs_, weights_, terms_, 1e-3 / static_cast<double>(problem.dim())) {}

  Vector outputs_at(const Vector& x) const {
    return model_.predict((to_u_ * (x - centre_)).transpose()).transpose();
  }
  Matrix jacobian_at(const Vector& x) const {
    return model_.jacobian(to_u_ * (x - centre_)) * to_u_;
  }
  /// With zeros for the variables whose effect could be noise alone.
  Matrix clear_jacobian_at(const Vector& x, const Particle& particle) const {
    Matrix jacobian = jacobian_at(x);
    const Matrix offsets = u_ * particle.shape.transpose();
    const Eigen::RowVectorXd mean = weights_.transpose() * offsets / points();
    const Vector lever =
        (weights_.transpose() * (offsets.rowwise() - mean).cwiseAbs2()).cwiseSqrt();
    const double chance =
        (2.5 + 2 / std::sqrt(static_cast<double>(jacobian.rows()))) * particle.spread;
    for (Index k = 0; k < jacobian.cols(); ++k) {
      if (jacobian.col(k).stableNorm() * lever[k] < chance) jacobian.col(k).setZero();
    }
    return jacobian;
  }
  double points() const { return weights_.sum(); }
  bool curved() const { return terms_ != QuadraticModel::kLinear; }
  Vector bending() const { return model_.bending(); }

  /// The norm of the outputs' scatter about their mean.
  double variation() const {
    const Eigen::RowVectorXd mean = weights_.transpose() * outputs_ / points();
    return std::sqrt(weights_.dot((outputs_.rowwise() - mean).rowwise().squaredNorm()) / points());
  }

  /// The norm of the outputs' scatter about the model.
  double misfit() const {
    const Vector misses = (model_.predict(u_) - outputs_).rowwise().squaredNorm();
    const double freedom =
        points() - static_cast<double>(QuadraticModel::size(problem_.dim(), terms_));
    return std::sqrt(weights_.dot(misses) / std::max(freedom, 0.1 * points()));
  }

  /// Levenberg-Marquardt on the model itself, within the bounds and |u| <= radius.
  Vector minimum(double spread, double radius) const {
    const Matrix metric = gram(to_u_);
    const Box& bounds = problem_.bounds();
    Vector x = centre_;
    double damping = 1e-6;
    for (int iteration = 0; iteration < 60 && damping < 1e4; ++iteration) {
      const Matrix jacobian = jacobian_at(x);
      const Matrix bowl = curvature(x, spread);
      const Vector gradient =
          jacobian.transpose() * (problem_.has_residuals() ? outputs_at(x) : Vector::Ones(1));
      const double typical = bowl.diagonal().cwiseQuotient(metric.diagonal()).mean();
      const Vector trial =
          bounds.clamp(x + solve_damped(bowl + damping * typical * metric,
                                        gradient + doubt(spread) * metric * (x - centre_), 0,
                                        {bounds.lower - x, bounds.upper - x}));
      const bool better =
          (to_u_ * (trial - centre_)).norm() <= radius && merit(trial, spread) < merit(x, spread);
      if (better && (to_u_ * (trial - x)).norm() < 1e-3) return trial;
      if (better) x = trial;
      damping *= better ? 0.3 : 5;
    }
    return x;
  }

 private:
  /// A curvature, in u, too slight to tell from noise. It keeps the centre from chasing noise along
  /// flat directions.
  double doubt(double spread) const {
    const auto dim = static_cast<double>(problem_.dim());
    const double error = spread * std::sqrt(dim / points());
    if (!problem_.has_residuals()) return 3.0 * error;
    return error * outputs_at(centre_).norm() / std::sqrt(static_cast<double>(outputs_.cols()));
  }

  double merit(const Vector& x, double spread) const {
    return problem_.value_of(outputs_at(x)) +
           doubt(spread) * (to_u_ * (x - centre_)).squaredNorm() / 2;
  }

  Matrix curvature(const Vector& x, double spread) const {
    Matrix bowl = doubt(spread) * gram(to_u_);
    if (problem_.has_residuals()) return bowl + gram(jacobian_at(x));
    const Spectrum spectrum = spectrum_of(model_.hessian(0));
    return bowl + gram(spectrum.values.cwiseMax(0).cwiseSqrt().asDiagonal() *
                       spectrum.vectors.transpose() * to_u_);
  }

  const FunctionProblem& problem_;
  Vector centre_;
  Matrix to_u_;
  Matrix u_;
  Matrix outputs_;
  Vector weights_;
  QuadraticModel::Terms terms_;
  QuadraticModel model_;
};

/// The first `repeats` points are the centre. The rest are pairs opposite each other, near the rim.
Batch design(const Particle& particle, Index count, Index repeats, Random& random) {
  const Vector& centre = particle.point.x;
  Batch batch;
  for (Index i = 0; i < repeats; ++i) batch.add(centre, random.bits());
  for (Index i = repeats; i + 1 < count; i += 2) {
    const Vector direction = Vector::NullaryExpr(centre.size(), [&] { return random.normal(); });
    const Vector offset =
        particle.shape * direction.normalized() * (1 - 0.6 * square(random.uniform()));
    batch.add(centre + offset, random.bits());
    batch.add(centre - offset, random.bits());
  }
  return batch;
}

void update_spread(FunctionProblem& problem, Particle& particle, const std::vector<Point>& points,
                   Index repeats) {
  Matrix rows;
  remember(rows, {points.begin(), points.begin() + repeats}, repeats);
  if (rows.rows() < 2) return;
  const Matrix outputs = rows.rightCols(rows.cols() - particle.point.x.size());
  problem.note_repeats(outputs);
  const double seen = spread_about(outputs, outputs.colwise().mean());
  const double kept = outputs.cols() > 3 ? 0.5 : 0.75;
  particle.spread =
      std::max(std::hypot(std::sqrt(kept) * particle.spread, std::sqrt(1 - kept) * seen),
               problem.jumps.least_spread());
}

/// Balances the curvature among the axes, and sizes the whole by the misfit.
void reshape(const FunctionProblem& problem, Particle& particle, const Surface& surface,
             double reach) {
  const double misfit = surface.misfit() / particle.spread;
  const double tolerated = problem.has_residuals() ? 1.15 : 1.35;
  const double growth = std::clamp(std::pow(tolerated / misfit, misfit < tolerated ? 1.5 : 0.5),
                                   0.7, reach > 0.7 ? 1.4 : 1.2);
  // Noise can shrink an evolution strategy until it sees no shape at all.
  const bool blind =
      !problem.has_residuals() && surface.variation() < 1.3 * surface.misfit() && misfit < 1.5;
  Vector factors = Vector::Constant(problem.dim(), blind ? 2 : growth);
  if (surface.curved() && !blind) {
    const Eigen::ArrayXd logs =
        (surface.bending() / square(particle.spread)).array().max(1e-6).log();
    factors.array() *= (-(logs - logs.mean()) / 12).exp().min(1.3).max(0.7);
  }
  const Vector scale = problem.scale_at(particle.point.x);
  for (Index k = 0; k < problem.dim(); ++k) {
    const double length = particle.shape.col(k).cwiseQuotient(scale).norm();
    if (std::isfinite(factors[k]))
      particle.shape.col(k) *= std::clamp(factors[k] * length, 1e-13, 0.5) / length;
  }
}

/// Rows are balanced first, since variables may differ in scale by many orders.
Matrix inverse_of(const Matrix& shape) {
  const Vector rows = shape.rowwise().stableNorm().cwiseInverse();
  const Matrix balanced = rows.asDiagonal() * shape;
  return solve_normal_equations(gram(balanced), balanced.transpose()) * rows.asDiagonal();
}

}  // namespace

void step_on_response_surface(FunctionProblem& problem, Particle& particle, Index count,
                              Random random) {
  const Index repeats = std::max<Index>(2, count / 5);
  const std::vector<Point> points = problem.measure(design(particle, count, repeats, random));
  const Index full =
      QuadraticModel::size(problem.dim(), QuadraticModel::richest(problem.dim(), kInfinity));
  constexpr Index kMostEntries = 10'000'000;
  const Index affordable = kMostEntries / (problem.dim() + particle.point.residuals.size());
  remember(particle.archive, points, std::max(8 * full, std::min(30 * count, affordable)));
  update_spread(problem, particle, points, repeats);
  ++particle.age;
  const auto failures =
      std::count_if(points.begin(), points.end(), [](const Point& each) { return each.failed(); });
  if (2 * failures > count) particle.shape *= 0.7;
  if (particle.archive.rows() < problem.dim() + 4 ||
      particle.archive.cols() != problem.dim() + particle.point.residuals.size()) {
    return;
  }

  const Matrix to_u = inverse_of(particle.shape);
  const Surface surface(problem, particle, to_u);
  const double misfit = surface.misfit();
  Point& point = particle.point;
  const double before = problem.value_of(surface.outputs_at(point.x));
  // A model with few points behind it, or a poor fit, is trusted less far. So is the last one,
  // whose step nothing will correct.
  double radius = std::clamp(surface.points() / (2.0 * full), 0.3, 1.0);
  if (misfit > 2 * particle.spread) radius /= 2;
  if (problem.remaining() < 6) radius = std::min(radius, 0.4);
  Vector x = surface.minimum(std::max(misfit, particle.spread), radius);
  const Vector outputs = surface.outputs_at(x);
  if (!x.allFinite() || !std::isfinite(problem.value_of(outputs))) return;
  const double reach = (to_u * (x - point.x)).norm() / radius;
  const double error =
      std::max(misfit, particle.spread) * std::sqrt((1.0 + problem.dim()) / surface.points());
  point.jacobian = surface.clear_jacobian_at(x, particle);
  point.x = std::move(x);
  point.residuals = outputs;
  point.value = problem.value_of(outputs);
  point.noise = problem.noise_of(outputs, error);
  particle.gain = before - point.value;
  const bool travelling =
      reach > 0.7 &&
      particle.gain > std::max(3 * point.noise, problem.noise_of(outputs, particle.spread));
  particle.stalls = travelling ? 0 : particle.stalls + 1;
  reshape(problem, particle, surface, reach);
}

}  // namespace pfcore
