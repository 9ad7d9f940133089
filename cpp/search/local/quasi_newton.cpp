#include "search/local/quasi_newton.hpp"

#include <cmath>

namespace pfcore {

// BFGS needs a step for each variable to learn the curvature, where noise allows that at all.
Index QuasiNewton::warm_up(const Context& context) const {
  return 2 + (context.noise().exact() ? context.space.dim() : 0);
}

void QuasiNewton::prepare(const Context& context) {
  // A unit-step difference would spoil the Hessian, so a mixed problem's integers are held fixed.
  const Mask held =
      context.space.whole() && Mask::Constant(context.space.dim(), !context.space.whole().all());
  const Vector gradient = held.select(0, incumbent_.jacobian.transpose());
  const Vector scale = context.space.scale_at(incumbent_.x);
  incumbent_.noise = std::sqrt(variances_[0]);
  // Reset the Hessian after two iterations without progress.
  if (hessian_.size() == 0 || !hessian_.allFinite() || stalls_ == 2) {
    const double slope = scale.cwiseProduct(gradient).stableNorm();
    hessian_ = (slope / radius_ * scale.cwiseAbs2().cwiseInverse()).asDiagonal();
    calibrated_ = false;
  } else {
    update_hessian(context, gradient);
  }
  last_place_ = incumbent_.x;
  last_gradient_ = gradient;
  direction_ = context.space.newton_step(incumbent_.x, hessian_, gradient);
}

void QuasiNewton::update_hessian(const Context& context, const Vector& gradient) {
  const Vector step = incumbent_.x - last_place_;
  const Vector change = gradient - last_gradient_;
  const double curvature = step.dot(change);
  if (!(curvature > incumbent_.noise)) {
    if (stalls_ == 0) hessian_ /= 2;
    return;
  }
  if (!calibrated_) {
    const Vector scale = context.space.scale_at(incumbent_.x);
    const double typical = curvature / step.cwiseQuotient(scale).squaredNorm();
    hessian_ = (typical * scale.cwiseAbs2().cwiseInverse()).asDiagonal();
    calibrated_ = true;
  }
  const Vector response = matmul(hessian_, step);
  hessian_ += (change / curvature) * change.transpose() -
              (response / step.dot(response)) * response.transpose();
}

std::vector<Vector> QuasiNewton::propose(const Context& context, Index count) {
  const Space& space = context.space;
  const Vector scale = space.scale_at(incumbent_.x);
  const double length = direction_.cwiseQuotient(scale).norm();
  std::vector<Vector> ends;
  for (Index rung = 0; rung < std::min(count, kMostTrials); ++rung) {
    const double share = std::min(1.0, radius_ / length) * ladder_ratio(rung);
    Vector step = share * direction_;
    // A shortened step would round back to the same integers.
    if (space.has_integers() && share < 1 && length > 0) {
      const Matrix metric = scale.cwiseAbs2().cwiseInverse().asDiagonal();
      step =
          space.step_within(share * length, metric, incumbent_.x, hessian_, last_gradient_).first;
    }
    const Vector end = space.nearest(incumbent_.x + step);
    if (length > 0 && end != incumbent_.x) ends.push_back(end);
  }
  return ends;
}

bool QuasiNewton::learn(const Context& context, const std::vector<Point>& trials) {
  constexpr double kRadiusOverStep = 4;  // A line search corrects a long step cheaply.
  const Point& trial =
      *std::min_element(trials.begin(), trials.end(),
                        [](const Point& a, const Point& b) { return a.value < b.value; });
  const Vector step = trial.x - incumbent_.x;
  const double length = step.cwiseQuotient(context.space.scale_at(incumbent_.x)).norm();
  const double gain = incumbent_.value - trial.value;
  if (gain > 0) {
    gain_ = gain;
    held_back_ = true;
    radius_ = std::min(std::max(radius_, kRadiusOverStep * length), kLongestRadius);
    accept(trial);
    return false;
  }
  // Backtrack to the minimum of the parabola through the trial, within limits.
  const double expected = -last_gradient_.dot(step);
  const double least = 1 / std::max(context.damping_factor, 2.0);
  const double share = expected > 0 ? expected / (2 * (expected - gain)) : 0;
  radius_ = std::max(std::clamp(share, least, 0.5) * length, 1e-30);
  const bool overshot = -gain > 2 * incumbent_.noise || context.noise().exact();
  return overshot && expected > kRounding / 10 * std::abs(incumbent_.value);
}

std::pair<Vector, Vector> QuasiNewton::slopes() const {
  const Vector gradient = incumbent_.jacobian.transpose();
  return {gradient, hessian_.size() > 0 ? Vector(hessian_.diagonal()) : Vector(0 * gradient)};
}

void QuasiNewton::transfer(const Fields& io, const Context& context) {
  Descent::transfer(io, context);
  const Index dim = context.space.dim();
  io.optional("hessian", hessian_, dim, dim);
  io.expect(hessian_.size() > 0 || !has_derivative());
  if (hessian_.size() == 0) return;
  io("last_place", last_place_, dim);
  io("last_gradient", last_gradient_, dim);
  io("direction", direction_, dim);
  io("calibrated", calibrated_);
}

}  // namespace pfcore
