#include "search/local_fit.hpp"

#include <utility>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "search/local/failing_edge.hpp"
#include "search/local/response_surface.hpp"

namespace pfcore {

/// The richest terms that this many points determine, with none to spare.
static QuadraticTerms terms_for(Index dim, double points) {
  for (const auto kind : {QuadraticTerms::kFull, QuadraticTerms::kSquares}) {
    const QuadraticTerms terms(dim, kind);
    if (static_cast<double>(terms.size()) <= points &&
        terms.size() <= QuadraticTerms::richest(dim).size())
      return terms;
  }
  return {dim, QuadraticTerms::kLinear};
}

std::optional<LocalFit> LocalFit::of(const Context& context, const Design& design) {
  const Log& log = context.log();
  const std::vector<Index> smooth = design.smooth_axes();
  Ids good;
  Matrix places(design.ids.size(), smooth.size());
  std::vector<Index> used;
  std::vector<Index> failed;
  for (Index i = 0; i < places.rows(); ++i) {
    const Id id = design.ids[i];
    const Vector z = design.z_of(log[id].x);
    if (!log[id].is_measurement() || !(z.norm() < kOutermost) ||
        design.coarse.dot(z.cwiseAbs()) > 0.5)
      continue;
    places.row(i) = z(smooth);
    if (std::isnan(log[id].value)) failed.push_back(i);
    if (!(log.value(id) < kInfinity)) continue;
    used.push_back(i);
    good.push_back(id);
  }
  const auto count = static_cast<Index>(good.size());
  Samples samples{rows_of(places, used), design.outputs(context, good), Vector::Ones(count),
                  log.labels(good)};
  const Index central = (samples.z.rowwise().norm().array() < kInnerRadius / 2).count();
  if (central == 0 || count - central < places.cols()) return {};
  LocalFit fit(context, design, std::move(samples), rows_of(places, failed));
  if (!fit.gradient_.allFinite() || !fit.curvature_.allFinite()) return {};
  return fit;
}

LocalFit::LocalFit(const Context& context, const Design& design, Samples samples,
                   const Matrix& failures)
    : context_(&context),
      design_(&design),
      smooth_(design.smooth_axes()),
      samples_(std::move(samples)),
      deviations_(design.deviations(context)),
      variance_weights_(design.weights(context)) {
  const Index dim = design.centre.size();
  slopes_.setZero(samples_.outputs.cols(), dim);
  slope_covariance_.setZero(dim, dim);
  curvature_.setZero(dim, dim);
  edge_ = failing_edge(samples_.z, failures);
  // Points on one side only cannot tell a cubic term from the others.
  samples_.coarse = meets_an_edge();
  fit_smooth_axes();
  fit_coarse_axes();
  form_objective();
  if (edge_.size() == 0) return;
  edge_.normals = matmul(edge_.normals, rows_of(design.to_z, smooth_));
  edge_.limits = edge_.limits.cwiseMax(0.0) + matmul(edge_.normals, design.centre);
}

QuadraticModel LocalFit::regression(const QuadraticTerms& terms) const {
  const Context& context = *context_;
  Samples samples = samples_;
  const auto fit = [&](const QuadraticTerms& own) {
    return regression_of(context, samples, own, design_->paired(context));
  };
  const QuadraticTerms straight(samples_.z.cols(), QuadraticTerms::kLinear);
  if (context.study.scalar()) return fit(terms);
  QuadraticModel linear = fit(straight);
  // An event adds the same error to the slopes of all the residuals, which then hides the others.
  // It still counts in their level and their noise.
  const std::vector<Index> usual = usual_rows(linear.residuals());
  // Where outputs only move in jumps, those are all that shows a slope.
  const bool smooth =
      !context.noise().exact() && !context.noise().jumps() && !context.study.rough();
  const bool events = design_->log_events.rows.rows() > 0 ||
                      static_cast<Index>(usual_rows(deviations_).size()) < deviations_.rows();
  if (smooth && events && static_cast<Index>(usual.size()) < samples.z.rows()) {
    samples = {rows_of(samples_.z, usual), rows_of(samples_.outputs, usual),
               samples_.weights(usual), samples_.labels(usual)};
    linear = fit(straight);
  }
  if (!terms.curved()) return linear;
  // Insignificant curvature terms would only add to the slopes' errors.
  QuadraticModel curved = fit(terms);
  const auto extra = static_cast<double>(terms.size() - straight.size());
  const double gained = linear.residuals().squaredNorm() - curved.residuals().squaredNorm();
  const double chance =
      extra * curved.variances().sum() + kClear * std::sqrt(2 * extra) * curved.variances().norm();
  return gained < chance ? linear : curved;
}

// The level is taken from the centre alone, where lack of fit cannot bias it. But roughness can.
void LocalFit::fit_smooth_axes() {
  const Context& context = *context_;
  Vector central = (samples_.z.rowwise().norm().array() < kInnerRadius / 2).cast<double>();
  replicates_ = central.sum();
  level_ = column_means(samples_.outputs);
  variances_ = deviations_.colwise().squaredNorm();
  if (!smooth_.empty()) {
    const auto dim = static_cast<Index>(smooth_.size());
    const double spare = static_cast<double>(central.size()) - replicates_ + 1;
    const QuadraticTerms terms = terms_for(dim, spare / (context.noise().exact()  ? 1
                                                         : context.study.scalar() ? 1.3
                                                                                  : 2.2));
    complete_ = !context.study.scalar() ||
                terms.size() == QuadraticTerms(dim, QuadraticTerms::kFull).size();
    model_ = std::make_unique<QuadraticModel>(regression(terms));
    variances_ = model_->variances();
    slopes_(Eigen::all, smooth_) = model_->jacobian_at(Vector::Zero(dim));
    slope_covariance_(smooth_, smooth_) = model_->slope_covariance();
    const Matrix shifted =
        samples_.outputs - matmul(samples_.z, slopes_(Eigen::all, smooth_).transpose());
    // The slopes of residuals are means over a wide design, so they correct only short steps well.
    if (!context.study.scalar()) {
      const Eigen::ArrayXd changes = (samples_.outputs - shifted).rowwise().squaredNorm();
      const double most = square(kClear) * static_cast<double>(dim) * variances_.mean();
      const Vector near = (changes <= most).select(central, 0);
      if (near.sum() > 0) central = near;
      replicates_ = central.sum();
    }
    level_ = context.noise().heavy_tailed() || context.study.rough()
                 ? model_->outputs_at(Vector::Zero(dim))
                 : Vector(matmul(shifted.transpose(), central) / replicates_);
  }
  weights_ = balancing_weights(level_, deviations_.colwise().squaredNorm(), replicates_, true)
                 .cwiseMax(variance_weights_);
}

// Coarse axes get their own regression, since their steps are too long for the smooth quadratic.
void LocalFit::fit_coarse_axes() {
  const Log& log = context_->log();
  const std::vector<Index> coarse = design_->axes_where(true);
  Ids ids;
  Matrix steps(0, coarse.size());
  for (const Id id : coarse.empty() ? Ids() : design_->ids) {
    const Vector z = design_->z_of(log[id].x);
    if (!(log.value(id) < kInfinity) || z(smooth_).norm() > kInnerRadius / 2 ||
        z.cwiseAbs().maxCoeff() > 2)
      continue;
    ids.push_back(id);
    append_rows(steps, z(coarse).transpose(), kNoLimit);
  }
  if (ids.empty()) return;
  const auto dim = static_cast<Index>(coarse.size());
  Samples samples{
      steps, design_->outputs(*context_, ids), Vector::Ones(steps.rows()), {}, Matrix(0, dim),
      true};
  for (Index k = 0; k < dim; ++k) {
    if (steps.col(k).maxCoeff() - steps.col(k).minCoeff() < 2)
      append_rows(samples.straight, Vector::Unit(dim, k).transpose(), dim);
  }
  const double away = static_cast<double>((steps.rowwise().norm().array() > 0.5).count());
  const QuadraticModel model = regression_of(*context_, samples, terms_for(dim, away + 1), false);
  slopes_(Eigen::all, coarse) = model.jacobian_at(Vector::Zero(dim));
  slope_covariance_(coarse, coarse) = model.slope_covariance();
  if (context_->study.scalar())
    curvature_(coarse, coarse) = part_above(model.hessian(Vector::Ones(1)), 0);
}

void LocalFit::form_objective() {
  const bool scalar = context_->study.scalar();
  // This weighted sum of the outputs gives the objective's gradient, and part of its Hessian.
  const Vector pull = weights_.cwiseAbs2().cwiseProduct(context_->objective().gradient(level_));
  gradient_ = matmul(slopes_.transpose(), pull);
  const double noise = matmul(deviations_, pull).squaredNorm();
  double variance = noise;
  if (model_) {
    const Eigen::ArrayXd residuals = matmul(model_->residuals(), pull);
    variance = scalar ? variances_[0] : model_->inflation() * residuals.square().mean();
    // A variance that rests on a few rare events may be far too small.
    const double events = square(residuals.square().sum()) / residuals.square().square().sum();
    if (events > 0) variance *= 1 + kClear / events;
    if (const LogEvents& others = design_->log_events; scalar && others.missed > 0)
      variance = std::max(variance, noise * (1 + kClear / static_cast<double>(others.rows.rows())));
  }
  if (model_ && model_->curved()) {
    // The error in the Hessian's eigenvalues, as the largest one of a random symmetric matrix.
    const auto dim = static_cast<double>(smooth_.size());
    chance_ = std::sqrt(dim * model_->curvature_variance() * variance);
    curvature_(smooth_, smooth_) = with_eigenvalues(model_->hessian(pull), [&](double value) {
      return std::max({value - chance_, scalar ? value / 3 : 0, 0.0});
    });
    if (scalar && !context_->noise().exact()) allow_for_bends();
  }
  const Vector own = design_->coarse * std::sqrt(noise) +
                     (1 - design_->coarse.array()).matrix() * std::sqrt(variance);
  gradient_covariance_ = own.asDiagonal() * slope_covariance_ * own.asDiagonal();
  if (scalar) return;
  const Matrix weighted = weights_.asDiagonal() * slopes_;
  const Matrix squares = gram(weighted) - weights_.cwiseAbs2().dot(variances_) * slope_covariance_;
  const double unclear = model_ ? kClear * rise_error() : 0;
  information_ =
      with_eigenvalues(squares, [&](double value) { return value > unclear ? value : 0; });
  curvature_ += part_above(squares, 0);
  gradient_covariance_ += gram(matmul(deviations_ * weights_.asDiagonal(), weighted)) / replicates_;
}

SlopeErrors LocalFit::slope_errors() const {
  return {variances_, matmul(design_->to_z.transpose(), slope_covariance_, design_->to_z)};
}

}  // namespace pfcore
