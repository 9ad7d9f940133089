#include "search/local/trust_region_lm.hpp"

#include <cmath>

#include "base/linalg.hpp"

namespace pfcore {

// Moré's shares of the expected gain, below which the radius shrinks and above which it grows.
constexpr double kPoorShare = 0.25;
constexpr double kGoodShare = 0.6;
/// A relative gain above which the Jacobian is worth another step.
constexpr double kLargeGain = 0.1;

double TrustRegionLm::merit(const Vector& residuals) const {
  return residuals.size() == weights_.size() ? weights_.cwiseProduct(residuals).squaredNorm() / 2
                                             : kInfinity;
}

Vector TrustRegionLm::predicted(const Vector& u) const {
  return incumbent_.residuals + matmul(incumbent_.jacobian, u - incumbent_.x);
}

Matrix TrustRegionLm::metric(const Context& context) const {
  return context.space.scale_at(incumbent_.x).cwiseAbs2().cwiseInverse().asDiagonal();
}

Index TrustRegionLm::warm_up(const Context& /*context*/) const { return 2; }

void TrustRegionLm::prepare(const Context& context) {
  weights_ = balancing_weights(incumbent_.residuals, variances_, 1, true);
  incumbent_.value = merit(incumbent_.residuals);
  incumbent_.noise = context.objective().error(weights_.cwiseProduct(incumbent_.residuals),
                                               weights_.cwiseAbs2().cwiseProduct(variances_));
  updated_ = false;
  corrections_ = 0;
  if (context.noise().exact()) learn_residual_curvature();
  if (!context.noise().exact()) residual_curvature_.resize(0, 0);
}

// Large, curved residuals add to the cost's Hessian, and Gauss-Newton steps then overshoot. A
// secant update keeps the positive part of that term (after Dennis, Gay and Welsch, 1981), but only
// while gains are small: far from a minimum it is soon out of date.
void TrustRegionLm::learn_residual_curvature() {
  constexpr double kSmallGain = 0.02;
  const Index dim = incumbent_.x.size();
  if (residual_curvature_.size() == 0 || incumbent_.value < (1 - kSmallGain) * last_value_) {
    residual_curvature_.setZero(dim, dim);
  } else {
    const Vector step = incumbent_.x - last_place_;
    const Vector change =
        matmul((incumbent_.jacobian - last_jacobian_).transpose(), incumbent_.residuals);
    const double seen = step.dot(change);
    const double thought = step.dot(matmul(residual_curvature_, step));
    if (thought > 0) residual_curvature_ *= std::clamp(seen / thought, 0.0, 1.0);
    const Vector response = matmul(residual_curvature_, step);
    if (seen > kPoorShare * matmul(incumbent_.jacobian, step).squaredNorm()) {
      residual_curvature_ += (change / seen) * change.transpose();
      if (step.dot(response) > 0)
        residual_curvature_ -= (response / step.dot(response)) * response.transpose();
    }
    if (!residual_curvature_.allFinite()) residual_curvature_.setZero();
  }
  last_value_ = incumbent_.value;
  last_place_ = incumbent_.x;
  last_jacobian_ = incumbent_.jacobian;
}

Matrix TrustRegionLm::hessian() const {
  const Matrix linear = gram(weights_.asDiagonal() * incumbent_.jacobian);
  return residual_curvature_.size() > 0 ? linear + residual_curvature_ : linear;
}

// Spare evaluations go to a ladder of radii, on both sides of the usual one.
std::vector<Vector> TrustRegionLm::propose(const Context& context, Index count) {
  if (corrections_ > 0 && count == 1) return {corrected_};
  const Matrix curvature = hessian();
  const Vector gradient = matmul(incumbent_.jacobian.transpose(),
                                 weights_.cwiseAbs2().cwiseProduct(incumbent_.residuals));
  std::vector<Vector> ends;
  if (corrections_ > 0) ends.push_back(corrected_);
  double usual = radius_;
  // Once the full step fits, a wider radius would only repeat it.
  bool only_shorter = corrections_ > 0;
  for (auto rung = static_cast<Index>(ends.size()); rung < std::min(count, kMostTrials); ++rung) {
    const double radius =
        only_shorter ? std::ldexp(usual, -static_cast<int>(rung)) : usual * ladder_ratio(rung);
    const auto [step, added] =
        context.space.step_within(radius, metric(context), incumbent_.x, curvature, gradient);
    if (rung == 0) {
      added_ = added;
      only_shorter = added == 0;
      if (only_shorter) usual = std::sqrt(step.dot(matmul(metric(context), step)));
    }
    const Vector end = context.space.nearest(incumbent_.x + step);
    if (end != incumbent_.x && std::find(ends.begin(), ends.end(), end) == ends.end())
      ends.push_back(end);
    if (!(usual > 0)) break;
  }
  return ends;
}

bool TrustRegionLm::learn(const Context& context, const std::vector<Point>& trials) {
  const auto lower = [&](const Point& a, const Point& b) {
    return merit(a.residuals) < merit(b.residuals);
  };
  const Point& trial = *std::min_element(trials.begin(), trials.end(), lower);
  const bool improved = corrections_ == 0 || lower(trial, candidate_);
  if (corrections_ == 0) aim_ = trial.x;
  if (improved) candidate_ = trial;
  const Vector step = aim_ - incumbent_.x;
  const double second_order =
      residual_curvature_.size() > 0 ? step.dot(matmul(residual_curvature_, step)) / 2 : 0;
  const double expected = incumbent_.value - merit(predicted(aim_)) - second_order;
  if (improved && plan_correction(context, trial, expected)) return true;
  corrections_ = 0;

  const double gain = incumbent_.value - merit(candidate_.residuals);
  const bool stale = updated_;
  if (!stale || gain > 0) {
    resize_region(context, gain, expected, std::sqrt(step.dot(matmul(metric(context), step))));
  }
  if (!(gain > 0)) {
    const bool overshot = !(-gain <= 2 * incumbent_.noise) || context.noise().exact();
    return !stale && overshot && expected > kRounding / 10 * incumbent_.value;
  }
  gain_ += gain;
  held_back_ = held_back_ || added_ > 0;
  const bool worthwhile =
      gain > std::max(2 * incumbent_.noise, kLargeGain * (incumbent_.value - gain));
  const bool again = worthwhile && !context.traits().has_derivative;
  if (again) carry_over(context, candidate_);
  accept(candidate_);
  incumbent_.value = merit(incumbent_.residuals);
  return again;
}

// A second-order correction: one more step cancels what it can of the linear model's error.
bool TrustRegionLm::plan_correction(const Context& context, const Point& trial, double expected) {
  constexpr Index kMostCorrections = 3;
  if (trial.failed() || updated_ || corrections_ >= kMostCorrections) return false;
  const double gain = incumbent_.value - merit(trial.residuals);
  const Vector misfit = weights_.cwiseProduct(trial.residuals - predicted(aim_));
  const double noise = weights_.cwiseAbs2().dot(variances_);
  if (gain > kPoorShare * expected || misfit.squaredNorm() < square(kClear) * noise) return false;

  const Matrix jacobian = weights_.asDiagonal() * incumbent_.jacobian;
  const Matrix lengths = metric(context);
  const Vector step = context.space.newton_step(trial.x, hessian() + added_ * lengths,
                                                matmul(jacobian.transpose(), misfit));
  const Vector whole = aim_ - incumbent_.x;
  const bool small = step.dot(matmul(lengths, step)) < whole.dot(matmul(lengths, whole)) / 2;
  const double promised =
      incumbent_.value - merit(trial.residuals + matmul(incumbent_.jacobian, step));
  if (!small || !(promised > std::max(gain, 0.0) + kPoorShare * expected)) return false;
  corrected_ = trial.x + step;
  ++corrections_;
  return true;
}

void TrustRegionLm::resize_region(const Context& context, double gain, double expected,
                                  double length) {
  const double slack = 2 * incumbent_.noise;
  if (!(gain + slack >= kPoorShare * expected)) {
    radius_ = length / std::sqrt(std::max(context.damping_factor, 2.0));
  } else if (gain > kGoodShare * expected && gain > slack) {
    radius_ = std::max(radius_, 2 * length);
  } else if (gain <= 0) {
    radius_ = length / std::sqrt(2.0);
  }
  const bool boxed = context.space.bounds().bounded();
  radius_ = std::clamp(radius_, 1e-30, boxed ? 0.5 : kLongestRadius);
}

void TrustRegionLm::carry_over(const Context& context, const Point& trial) {
  const Vector step = trial.x - incumbent_.x;
  const Vector direction = matmul(metric(context), step);
  const Vector misfit = trial.residuals - predicted(trial.x);
  const Vector clear = (weights_.array() < 1).select(0, misfit);
  const Matrix update = clear * direction.transpose() / direction.dot(step);
  if (update.allFinite()) incumbent_.jacobian += update;
  updated_ = true;
}

std::pair<Vector, Vector> TrustRegionLm::slopes() const {
  return {matmul(incumbent_.jacobian.transpose(), incumbent_.residuals),
          incumbent_.jacobian.colwise().squaredNorm().transpose()};
}

Matrix TrustRegionLm::neighbourhood(const Context& context) const {
  if (context.traits().has_derivative) return LocalOptimiser::neighbourhood(context);
  constexpr double kRegionInSteps = 1.5;  // In difference steps, which spanned a linear region.
  return (kRegionInSteps * difference_steps()).asDiagonal();
}

void TrustRegionLm::transfer(const Fields& io, const Context& context) {
  Descent::transfer(io, context);
  const Index dim = context.space.dim();
  io.optional("residual_curvature", residual_curvature_, dim, dim);
  if (residual_curvature_.size() > 0) {
    io("last_value", last_value_);
    io("last_place", last_place_, dim);
    io("last_jacobian", last_jacobian_, incumbent_.residuals.size(), dim);
  }
  if (!has_derivative()) return;
  io("weights", weights_, incumbent_.residuals.size());
  io("updated", updated_);
  io("added", added_);
  io("corrections", corrections_);
  if (corrections_ == 0) return;
  io("aim", aim_, dim);
  io("corrected", corrected_, dim);
  context.log().transfer(io.within("candidate"), candidate_);
}

}  // namespace pfcore
