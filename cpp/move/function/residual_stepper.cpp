#include "move/function/residual_stepper.hpp"

#include <cmath>

#include "base/linalg.hpp"
#include "problem/tuning.hpp"

namespace pfcore {

namespace residuals = tuning::residuals;

double ResidualStepper::merit(const Vector& residuals) const {
  return residuals.size() == weights_.size() ? weights_.cwiseProduct(residuals).squaredNorm() / 2
                                             : kInfinity;
}

Vector ResidualStepper::predicted(const Vector& u) const {
  return reading_.residuals + reading_.jacobian * (u - reading_.x);
}

Matrix ResidualStepper::metric(const Context& context) const {
  return context.space.scale_at(reading_.x).cwiseAbs2().cwiseInverse().asDiagonal();
}

Index ResidualStepper::probation(const Context& /*context*/) const { return residuals::kProbation; }

void ResidualStepper::prepare(const Context& context) {
  weights_ = balancing_weights(reading_.residuals, variances_, 1, tuning::noise::kRoughLoudness);
  reading_.value = merit(reading_.residuals);
  reading_.noise = noise_in_cost(weights_.cwiseProduct(reading_.residuals),
                                 weights_.cwiseAbs2().cwiseProduct(variances_));
  updated_ = false;
  corrections_ = 0;
  if (context.noise.exact()) learn_bending();
  if (!context.noise.exact()) bending_.resize(0, 0);
}

// Large residuals that bend add to the cost's curvature, and Gauss-Newton steps then overshoot. A
// secant update keeps the positive part of that term (after Dennis, Gay and Welsch, 1981),
// but only while gains are small: far from a minimum it is soon out of date.
void ResidualStepper::learn_bending() {
  const Index dim = reading_.x.size();
  if (bending_.size() == 0 || reading_.value < (1 - residuals::kGainWithoutBending) * last_value_) {
    bending_.setZero(dim, dim);
  } else {
    const Vector step = reading_.x - last_place_;
    const Vector change = (reading_.jacobian - last_jacobian_).transpose() * reading_.residuals;
    const double seen = step.dot(change);
    const double thought = step.dot(bending_ * step);
    if (thought > 0) bending_ *= std::clamp(seen / thought, 0.0, 1.0);
    const Vector response = bending_ * step;
    if (seen > residuals::kClearBending * (reading_.jacobian * step).squaredNorm()) {
      bending_ += (change / seen) * change.transpose();
      if (step.dot(response) > 0)
        bending_ -= (response / step.dot(response)) * response.transpose();
    }
    if (!bending_.allFinite()) bending_.setZero();
  }
  last_value_ = reading_.value;
  last_place_ = reading_.x;
  last_jacobian_ = reading_.jacobian;
}

Matrix ResidualStepper::hessian() const {
  const Matrix linear = gram(weights_.asDiagonal() * reading_.jacobian);
  return bending_.size() > 0 ? linear + bending_ : linear;
}

// Spare evaluations go to a ladder of radii, on both sides of the usual one.
std::vector<Vector> ResidualStepper::propose(const Context& context, Index count) {
  if (corrections_ > 0 && count == 1) return {corrected_};
  const Matrix curvature = hessian();
  const Vector gradient =
      reading_.jacobian.transpose() * weights_.cwiseAbs2().cwiseProduct(reading_.residuals);
  std::vector<Vector> ends;
  if (corrections_ > 0) ends.push_back(corrected_);
  double usual = radius_;
  // Once the full step fits, a wider radius would only repeat it.
  bool only_shorter = corrections_ > 0;
  for (auto rung = static_cast<Index>(ends.size());
       rung < std::min(count, tuning::descent::kLongestLadder); ++rung) {
    const double radius =
        only_shorter ? std::ldexp(usual, -static_cast<int>(rung)) : usual * ladder_ratio(rung);
    const auto [step, added] =
        context.space.step_within(radius, metric(context), reading_.x, curvature, gradient);
    if (rung == 0) {
      added_ = added;
      only_shorter = added == 0;
      if (only_shorter) usual = std::sqrt(step.dot(metric(context) * step));
    }
    const Vector end = context.space.nearest(reading_.x + step);
    if (end != reading_.x && std::find(ends.begin(), ends.end(), end) == ends.end())
      ends.push_back(end);
    if (!(usual > 0)) break;
  }
  return ends;
}

bool ResidualStepper::learn(const Context& context, const std::vector<Point>& trials) {
  const auto lower = [&](const Point& a, const Point& b) {
    return merit(a.residuals) < merit(b.residuals);
  };
  const Point& trial = *std::min_element(trials.begin(), trials.end(), lower);
  const bool improved = corrections_ == 0 || lower(trial, candidate_);
  if (corrections_ == 0) aim_ = trial.x;
  if (improved) candidate_ = trial;
  const Vector step = aim_ - reading_.x;
  const double bent = bending_.size() > 0 ? step.dot(bending_ * step) / 2 : 0;
  const double expected = reading_.value - merit(predicted(aim_)) - bent;
  if (improved && plan_correction(context, trial, expected)) return true;
  corrections_ = 0;

  const double gain = reading_.value - merit(candidate_.residuals);
  const bool stale = updated_;
  if (!stale || gain > 0) {
    resize_region(context, gain, expected, std::sqrt(step.dot(metric(context) * step)));
  }
  if (!(gain > 0)) {
    const bool overshot = !(-gain <= 2 * reading_.noise) || context.noise.exact();
    return !stale && overshot && expected > tuning::kRoundingInValue * reading_.value;
  }
  gain_ += gain;
  held_back_ = held_back_ || added_ > 0;
  const bool worthwhile =
      gain > std::max(2 * reading_.noise, residuals::kWorthwhileGain * (reading_.value - gain));
  const bool again = worthwhile && !context.problem.traits().has_derivative;
  if (again) carry_over(context, candidate_);
  accept(candidate_);
  reading_.value = merit(reading_.residuals);
  return again;
}

// The part of a trial's miss that the Jacobian can undo is undone by one more step.
bool ResidualStepper::plan_correction(const Context& context, const Point& trial, double expected) {
  if (trial.failed() || updated_ || corrections_ >= residuals::kMostCorrections) return false;
  const double gain = reading_.value - merit(trial.residuals);
  const Vector miss = weights_.cwiseProduct(trial.residuals - predicted(aim_));
  const double noise = weights_.cwiseAbs2().dot(variances_);
  if (gain > residuals::kPoorShare * expected ||
      miss.squaredNorm() < 2 * residuals::kClearMiss * noise)
    return false;

  const Matrix jacobian = weights_.asDiagonal() * reading_.jacobian;
  const Matrix lengths = metric(context);
  const Vector step =
      context.space.newton_step(trial.x, hessian() + added_ * lengths, jacobian.transpose() * miss);
  const Vector whole = aim_ - reading_.x;
  const bool small =
      step.dot(lengths * step) < square(residuals::kLongestCorrection) * whole.dot(lengths * whole);
  const double promised = reading_.value - merit(trial.residuals + reading_.jacobian * step);
  if (!small || !(promised > std::max(gain, 0.0) + residuals::kPoorShare * expected)) return false;
  corrected_ = trial.x + step;
  ++corrections_;
  return true;
}

void ResidualStepper::resize_region(const Context& context, double gain, double expected,
                                    double length) {
  const double slack = 2 * reading_.noise;
  if (!(gain + slack >= residuals::kPoorShare * expected)) {
    radius_ = length / std::sqrt(std::max(context.damping_factor, 2.0));
  } else if (gain > residuals::kGoodShare * expected && gain > slack) {
    radius_ = std::max(radius_, residuals::kGrowth * length);
  } else if (gain <= 0) {
    radius_ = length / residuals::kShrinkInNoise;
  }
  const bool boxed = context.space.bounds().bounded();
  radius_ = std::clamp(radius_, 1e-30, boxed ? residuals::kLongestInABox : residuals::kLongest);
}

void ResidualStepper::carry_over(const Context& context, const Point& trial) {
  const Vector step = trial.x - reading_.x;
  const Vector direction = metric(context) * step;
  const Vector miss = trial.residuals - predicted(trial.x);
  const Vector clear = (weights_.array() < 1).select(0, miss);
  const Matrix update = clear * direction.transpose() / direction.dot(step);
  if (update.allFinite()) reading_.jacobian += update;
  updated_ = true;
}

std::pair<Vector, Vector> ResidualStepper::slopes() const {
  return {reading_.jacobian.transpose() * reading_.residuals,
          reading_.jacobian.colwise().squaredNorm().transpose()};
}

// No cost is below zero.
Evidence ResidualStepper::evidence(const Context& context) const {
  Evidence evidence = Descent::evidence(context);
  if (context.noise.exact()) evidence.gain_left = std::min(evidence.gain_left, reading_.value);
  return evidence;
}

Matrix ResidualStepper::neighbourhood(const Context& context) const {
  if (context.problem.traits().has_derivative) return Stepper::neighbourhood(context);
  return (residuals::kRegionInSteps * difference_steps()).asDiagonal();
}

void ResidualStepper::transfer(Transfer& io, const FunctionProblem& problem) {
  Descent::transfer(io, problem);
  bool bends = bending_.size() > 0;
  io.flag(bends);
  if (bends) {
    io.matrix(bending_, problem.dim(), problem.dim());
    io.number(last_value_);
    io.vector(last_place_, problem.dim());
    io.matrix(last_jacobian_, reading_.residuals.size(), problem.dim());
  }
  if (!has_derivative()) return;
  io.vector(weights_, reading_.residuals.size());
  io.flag(updated_);
  io.number(added_);
  io.count(corrections_);
  if (corrections_ == 0) return;
  io.vector(aim_, problem.dim());
  io.vector(corrected_, problem.dim());
  problem.transfer(io, candidate_);
}

}  // namespace pfcore
