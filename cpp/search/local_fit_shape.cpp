// What a local fit says of its design's size and shape.
#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "search/floor_search.hpp"
#include "search/local_fit.hpp"

namespace pfcore {

/// The mean of `values` over the rows of `z` in a range of radii, and their number.
static std::pair<double, double> mean_between(const Matrix& z, const Vector& values, double from,
                                              double to) {
  const Eigen::ArrayXd radii = z.rowwise().norm();
  const Vector within = (radii >= from && radii < to).cast<double>();
  return {within.dot(values) / std::max(within.sum(), 1.0), within.sum()};
}

Matrix LocalFit::rise() const {
  if (context_->study.scalar()) {
    const double target = design_->target(*context_);
    // Against a bound or a constraint, the function rises by its slope.
    const Box& bounds = context_->space.bounds();
    const Vector slopes = matmul(design_->to_z.transpose(), gradient_);
    const Vector room =
        (slopes.array() > 0).select(design_->centre - bounds.lower, bounds.upper - design_->centre);
    const Vector pressing =
        (room.array() < design_->axes.rowwise().norm().array()).select(slopes, 0);
    const Vector rest = matmul(design_->axes.transpose(), slopes - pressing);
    const Matrix linear = gram(pressing.asDiagonal() * design_->axes) + rest * rest.transpose();
    const Matrix sure = part_above((linear - gradient_covariance_)(smooth_, smooth_), 0);
    return part_above(model_->hessian(Vector::Ones(1)), 0) / 2 + sure / target;
  }
  const double noise = variance_weights_.cwiseAbs2().dot(variances_);
  const Matrix linear = gram(variance_weights_.asDiagonal() * slopes_) - noise * slope_covariance_;
  return (part_above(linear(smooth_, smooth_), 0) + squared_curvature()) / 2;
}

Matrix LocalFit::squared_curvature() const {
  const auto dim = static_cast<Index>(smooth_.size());
  if (!model_->curved()) return Matrix::Zero(dim, dim);
  const double chance =
      model_->curvature_variance() * variance_weights_.cwiseAbs2().dot(variances_);
  return part_above(model_->squared_curvature(variance_weights_),
                    2 * static_cast<double>(dim) * chance);
}

double LocalFit::rise_error() const {
  if (context_->study.scalar()) return chance_ / 2;
  return variance_weights_.cwiseAbs2().cwiseProduct(variances_).norm() * slope_covariance_.trace() /
         std::sqrt(static_cast<double>(smooth_.size()));
}

bool LocalFit::rough() const {
  constexpr double kMostMisfit = 0.03;  // Of the rise over the design.
  return model_ && context_->study.scalar() && complete_ &&
         std::sqrt(variances_[0]) > kMostMisfit * design_->target(*context_);
}

bool LocalFit::misfits() const {
  constexpr double kMostMisfit = 0.1;  // Of the change over the design.
  if (!model_ || context_->study.scalar()) return rough();
  return !(variances_.sum() <
           square(kMostMisfit) * slopes_.squaredNorm() / static_cast<double>(slopes_.cols()));
}

bool LocalFit::jumps() const {
  return model_ && !context_->study.scalar() && misfits() &&
         variances_.sum() / 2 > kClear * design_->target(*context_);
}

bool LocalFit::within_rounding() const {
  const Context& context = *context_;
  const bool repeats = context.noise().exact() || context.study.rough();
  if (!model_ || context.study.scalar() || !repeats || design_->reach(context).trace() > 0.25)
    return false;
  double stepped = 0;
  for (Index k = 0; k < slopes_.rows(); ++k) {
    const auto own = samples_.outputs.col(k);
    const bool one_step = (own.array() == own.minCoeff() || own.array() == own.maxCoeff()).all();
    stepped += one_step ? slopes_.row(k).squaredNorm() : 0;
  }
  return stepped > slopes_.squaredNorm() / 10;
}

double LocalFit::rise_at(const Vector& z) const {
  return (z.dot(matmul(curvature_, z)) + 2 * chance_ * z.squaredNorm()) / 2;
}

// A design grows along a flat direction until it meets its reach.
bool LocalFit::has_unseen_direction(double negligible) const {
  constexpr double kNearlyReached = 0.02;
  if (!model_) return false;
  const Spectrum spectrum = spectrum_of(rise());
  const Matrix reach = design_->reach(*context_, true)(smooth_, smooth_);
  const Eigen::ArrayXd reached =
      matmul(spectrum.vectors.transpose(), reach, spectrum.vectors).diagonal();
  const Eigen::ArrayXd rises = spectrum.values;
  const double error = 2 * rise_error();
  return ((reached > kNearlyReached && rises <= error) || rises + error <= negligible * reached)
      .any();
}

bool LocalFit::blank() const {
  return context_->study.scalar() && !context_->noise().exact() && !model_->shows_shape();
}

double LocalFit::seen_rise() const {
  if (!model_ || blank()) return 0;
  const auto [outer, count] =
      mean_between(samples_.z, samples_.outputs.col(0), 2 * kInnerRadius, kOutermost);
  return std::max(spectrum_of(rise()).values.maxCoeff() - chance_ / 2,
                  count > 0 ? outer - level_[0] : 0);
}

LocalFit::Rings LocalFit::rings() const {
  const Matrix hessian = model_->hessian(Vector::Ones(1));
  const Vector even = matmul(samples_.z, hessian).cwiseProduct(samples_.z).rowwise().sum() / 2 +
                      model_->residuals().col(0);
  const auto [middle, central] = mean_between(samples_.z, even, 0, kInnerRadius / 2);
  const auto [within, count] = mean_between(samples_.z, even, kInnerRadius / 2, 1.5 * kInnerRadius);
  const double inner = std::abs(within - middle);
  const double outer =
      std::abs(mean_between(samples_.z, even, 2 * kInnerRadius, kOutermost).first - middle);
  return {inner, outer, std::sqrt(variances_[0] * (1 / count + 1 / central))};
}

// A straight line soon climbs the wall of a narrow valley that bends, while its floor falls on. So
// unless the walls are shown to be smooth, the curvature along the design's long axes is doubted.
void LocalFit::allow_for_bends() {
  const bool paired = design_->paired(*context_);
  const double least_trust = 0.1 * (paired ? std::sqrt(kPairedTarget) : 1);
  // Halfway from a quadratic's ninth to a kink's third.
  constexpr double kSmoothShare = 0.2;
  const auto [inner, outer, error] = rings();
  // A paired design is so small that a kink may lie between its ellipsoids.
  if (inner + error < kSmoothShare * outer && !paired) return;
  const Matrix squares = proportions(context_->space, *design_);
  const double shortest = std::max(spectrum_of(squares).values[0], 1e-14 * squares.trace());
  const Matrix trust = with_eigenvalues(squares, [&](double length) {
    return std::sqrt(
        std::clamp(square(kMostAspect) * shortest / std::max(length, shortest), least_trust, 1.0));
  });
  curvature_(smooth_, smooth_) = matmul(trust, Matrix(curvature_(smooth_, smooth_)), trust);
}

double LocalFit::change_of_target(bool needed) const {
  constexpr double kLower = 0.25;
  const Context& context = *context_;
  if (within_rounding()) return 1 / square(kLower);
  if (context.noise().exact()) return 1;
  // Replicates show only a part of a function's roughness, and the scatter about the fit all of it.
  if (context.study.rough() && !context.study.scalar()) {
    const double scatter = variance_weights_.cwiseAbs2().dot(variances_) / 2;
    const double lacking = design_->multiple(context) * scatter / design_->target(context);
    return lacking > 1 && design_->reach(context).trace() < kLower
               ? std::min(kClear * lacking, 1 / square(kLower))
               : 1;
  }
  if (!model_->curved()) {
    // Against a constraint the residuals are large, and only longer steps fix their slopes well.
    const double from_level = matmul(deviations_, slopes_).squaredNorm() / replicates_;
    const bool room = design_->reach(context).trace() < kLower && design_->share >= 1;
    const bool longer = !needed && !context.study.scalar() && room &&
                        gradient_covariance_.trace() > from_level / square(kLower);
    return longer ? 1 / square(kLower) : 1;
  }
  const auto dim = static_cast<Index>(smooth_.size());
  const double noise = design_->noise(context);
  const double target = design_->target(context);
  const bool may_lower = kLower * target > (design_->paired(context) ? 0.01 : 1) * noise &&
                         target > design_->least_target;
  if (!context.study.scalar()) {
    const double linear = (variance_weights_.asDiagonal() * slopes_).squaredNorm();
    const bool rough =
        median((model_->residuals() * variance_weights_.asDiagonal()).rowwise().squaredNorm()) >
        4 * noise;
    return may_lower && !needed && (squared_curvature().trace() > 0.3 * linear || rough) ? kLower
                                                                                         : 1;
  }
  // At a third of the radius a quadratic has a ninth of its rise, a kink a third, and a function
  // that has levelled off nearly all. The last two need a smaller design.
  const auto [inner, outer, error] = rings();
  if (inner - 0.7 * outer > kClear * error)
    return kLower * std::min(outer + error, target) / target;
  if (may_lower && target > 4 * noise && inner - 0.15 * outer > kClear * error) return kLower;
  const bool rough =
      model_->inflation() * square(robust_deviation(model_->residuals())) > 3 * square(noise);
  const bool lopsided =
      (model_->asymmetry() - 1) * std::sqrt(static_cast<double>(dim) / 2) > 2 * kClear;
  return may_lower && !needed && (rough || lopsided) ? kLower : 1;
}

std::pair<Design, std::vector<Index>> LocalFit::turned() const {
  constexpr double kFlatter = 0.8;
  std::pair<Design, std::vector<Index>> next{*design_, {}};
  if (!model_ || !model_->curved() || blank()) return next;
  const Spectrum spectrum = spectrum_of(rise());
  if (!spectrum.vectors.allFinite()) return next;
  next.first.rotate(spectrum.vectors);
  for (Index k = 0; k < spectrum.values.size(); ++k) {
    if (spectrum.values[k] < kFlatter * spectrum.values.mean()) next.second.push_back(smooth_[k]);
  }
  return next;
}

std::pair<Design, std::vector<Index>> LocalFit::reshaped(bool needed) const {
  // A rise within this factor of the others will do.
  constexpr double kTolerance = 8;
  Design next = *design_;
  std::vector<Index> changed;
  if (!model_) return {next, changed};
  const double change = change_of_target(needed);
  next.share *= change;
  if ((context_->study.rough() || context_->noise().exact()) && change > 1)
    next.least_target = change * design_->target(*context_);
  next.rise = std::max(next.rise, seen_rise());
  const double target = next.target(*context_);
  const Spectrum spectrum =
      spectrum_of((blank() ? 0 : 1 / target) * rise() + next.reach(*context_)(smooth_, smooth_));
  const double doubt = rise_error() / target;
  const double usual = std::clamp(spectrum.values.mean(), 1 / kTolerance, 1.0);
  const bool small = spectrum.values.maxCoeff() < 1 / std::sqrt(kTolerance);
  for (Index k = 0; k < spectrum.values.size(); ++k) {
    const double value = spectrum.values[k];
    // A curvature that is well measured will do, however slight.
    const bool slight = value < usual / kTolerance &&
                        (!needed || context_->noise().exact() || value < 2 * kClear * doubt);
    if (change != 1 || slight || (!needed && (small || value - doubt > kTolerance)))
      changed.push_back(smooth_[k]);
  }
  if (changed.empty() || !spectrum.vectors.allFinite()) return {next, {}};
  next.rotate(spectrum.vectors);
  const double least = blank() ? 1 / kTolerance : std::clamp(doubt, 1e-4, 1.0);
  for (Index k = 0; k < spectrum.values.size(); ++k)
    next.stretch(smooth_[k], 1 / std::sqrt(std::clamp(spectrum.values[k], least, 1e4)));
  return {next, changed};
}

}  // namespace pfcore
