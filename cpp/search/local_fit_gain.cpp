// The step that a local fit calls for, and what it may gain.
#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "search/local_fit.hpp"

namespace pfcore {

// The thresholds: half of one evaluation's noise or of a standard error; a tenth of the rise.
constexpr double kHalf = 0.5;
constexpr double kShareOfRise = 0.1;

Vector LocalFit::step_for(const Vector& gradient, const Matrix& metric, double ridge) const {
  const Space& space = context_->space;
  const Matrix& to_z = design_->to_z;
  const Matrix lengths = matmul(to_z.transpose(), metric, to_z);
  Matrix hessian = matmul(to_z.transpose(), curvature_, to_z);
  hessian += (ridge + 1e-14 * gradient.norm() + 1e-200) * gram(to_z);
  const Vector slope = matmul(to_z.transpose(), gradient);
  const Vector step = space.real_step_within(1, lengths, design_->centre, hessian, slope, edge_);
  // Rounding may hide the gain of a step that reaches past the next integer.
  if (space.has_integers() && !(space.whole() && step.array().abs().round() > 1).any())
    return matmul(to_z,
                  space.step_within(1, lengths, design_->centre, hessian, slope, edge_).first);
  if (!space.constrained() || space.has_integers()) return matmul(to_z, step);
  // A constraint that curves takes back a part of the gain that grows as the square of the step.
  const auto change = [&](const Vector& s) { return s.dot(slope + matmul(hessian, s) / 2); };
  const Vector allowed = space.nearest(design_->centre + step) - design_->centre;
  const double lost = std::max(change(allowed) - change(step), 0.0);
  return matmul(to_z, step) * std::min(1.0, -change(step) / (lost - change(step) + 1e-300));
}

Vector LocalFit::minimum(double radius) const {
  const Index dim = gradient_.size();
  // A gain that is clear through noise may be followed far beyond the design's reach.
  const double beyond = radius < kInfinity || context_->noise().exact() ? 1 : kTrustInScale;
  const Matrix metric =
      Matrix::Identity(dim, dim) / square(radius) + design_->reach(*context_) / beyond;
  // A ridge keeps the step from following noise along directions where the outputs have no slope.
  const double ridge = model_ && !context_->study.scalar() ? kClear * rise_error() : 0;
  const Vector end = design_->centre + matmul(design_->axes, step_for(gradient_, metric, ridge));
  return end.allFinite() ? context_->space.nearest(end) : design_->centre;
}

Matrix LocalFit::data_covariance() const {
  const Matrix noise = deviations_ * weights_.asDiagonal();
  const Matrix weighted = weights_.asDiagonal() * slopes_;
  const auto dim = static_cast<double>(slopes_.cols());
  // Few replicates say little of the correlations.
  const double doubt = std::min(dim / static_cast<double>(std::max<Index>(noise.rows(), 1)), 1.0);
  // But an event is no independent noise, or it would seem to hide every direction.
  Matrix usual = rows_of(noise, usual_rows(noise));
  if (usual.rows() < noise.rows()) usual.rowwise() -= column_means(usual).transpose();
  const Vector spreads = usual.colwise().norm();
  const Matrix covariance =
      (1 - doubt) * gram(matmul(noise, weighted)) + doubt * gram(spreads.asDiagonal() * weighted);
  const double floor = 1e-10 * information_.trace();
  const Matrix inverse =
      with_eigenvalues(information_, [&](double value) { return value > floor ? 1 / value : 0; });
  // Cost that a constraint prevents from falling counts as misfit, as it does in the error bars.
  const Vector step = context_->space.constrained()
                          ? step_for(gradient_, design_->reach(*context_), 0)
                          : Vector(matmul(-inverse, gradient_));
  const double left = weights_.cwiseProduct(level_).squaredNorm() +
                      step.dot(2 * gradient_ + matmul(information_, step));
  const double freedom = static_cast<double>(level_.size()) - dim;
  const double misfit = freedom > 0 ? std::max(left - noise.squaredNorm(), 0.0) / freedom : 0;
  return covariance + (misfit + design_->fine_rise / 10) * gram(weighted);
}

// Monte Carlo: draws gradients from the fit's error distribution, and finds a step's gain for each.
GainLeft LocalFit::gain_left(Random random) const {
  constexpr Index kDraws = 60;
  constexpr double kConfidence = 0.85;
  const Index dim = gradient_.size();
  const bool scalar = context_->study.scalar();
  GainLeft left;
  const Matrix data = scalar ? Matrix() : data_covariance();
  if (scalar) {
    const double seen =
        std::max(std::max(design_->rise, seen_rise()), design_->coarse.dot(curvature_.diagonal()));
    const bool paired = design_->paired(*context_);
    // Along a kink the fitted gain shrinks with the design, and a smaller design must not hide it.
    const double shrunk = paired ? 1 : std::pow(std::min(design_->share, 1.0), 0.25);
    const double noise = design_->log_events.without_them(design_->noise(*context_));
    left.threshold =
        std::max(std::min(kHalf * shrunk * noise,
                          kShareOfRise * seen / (paired ? std::sqrt(kPairedTarget) : 1)),
                 design_->fine_gain(*context_));
  } else {
    left.threshold = square(kHalf) / 2 * data.trace() /
                     ((weights_.asDiagonal() * slopes_).squaredNorm() + 1e-300);
  }
  // Residuals with no slope give no standard error, so there the cost is judged as a scalar.
  const double in_cost =
      std::max(left.threshold,
               kHalf * matmul(deviations_, weights_.cwiseAbs2().cwiseProduct(level_)).norm());
  // Errors alone would make a zero gradient look long, so it gets James-Stein shrinkage.
  const double score =
      gradient_.dot(Vector(solve_normal_equations(gradient_covariance_, gradient_)));
  const double kept = std::clamp(1 - static_cast<double>(dim - 2) / (score + 1e-300), 0.5, 1.0);
  const Matrix errors = with_eigenvalues(
      kept * gradient_covariance_, [](double value) { return std::sqrt(std::max(value, 0.0)); });
  const Matrix within = design_->reach(*context_);
  const auto gain_for = [&](const Vector& gradient) {
    const Vector step = step_for(gradient, within, 0);
    const double gain = std::abs(step.dot(gradient + matmul(curvature_, step) / 2));
    if (scalar) return gain;
    const Vector change = matmul(information_, step);
    const double distance = change.dot(Vector(solve_normal_equations(data, change)));
    return left.threshold * std::max(distance / square(kHalf), gain / in_cost);
  };
  const Vector gains = Vector::NullaryExpr(
      kDraws, [&] { return gain_for(kept * gradient_ + matmul(errors, random.normals(dim))); });
  left.most = quantile(gains, kConfidence);
  left.likely = gain_for(kept * gradient_);
  left.least = std::max(2 * left.likely - left.most, 0.0);
  if (vanishes()) left.in_all = left.threshold * squares_left() / square(kHalf);
  return left;
}

double LocalFit::squares_left() const {
  const double floor = design_->fine_rise / 10 + 1e-300;
  double squares =
      (level_.array().square() / (deviations_.colwise().squaredNorm().transpose().array() + floor))
          .sum();
  // A shock that moves all the residuals together hides nothing in other directions.
  if (deviations_.rows() > 2 * level_.size()) {
    Matrix covariance = gram(deviations_);
    covariance.diagonal().array() += floor;
    squares = level_.dot(Vector(solve_normal_equations(covariance, level_)));
  }
  const auto width = static_cast<double>(level_.size());
  const double excess = std::max(squares - width / replicates_, 0.0);
  return excess + std::sqrt(2 * width / replicates_ + 4 * excess) / std::sqrt(replicates_);
}

bool LocalFit::vanishes() const {
  return !context_->study.scalar() && squares_left() <= square(kHalf);
}

}  // namespace pfcore
