#include "families/rows/capped_weights.hpp"

#include <algorithm>
#include <cmath>

#include "maxent/table_measure.hpp"

namespace pfcore {
namespace {

constexpr double kLargestExponent = 300;
/// Keeps the Hessian invertible where all the rows of a category are clipped.
constexpr double kCurvatureOfClipped = 1e-7;

}  // namespace

CappedWeights::CappedWeights(const Vector& log_weights, Index count, double least, double most)
    : before_(log_weights.size() > 0 ? log_weights : Vector::Zero(count)),
      log_total_(normalise_masses(before_, kernels_for())),
      least_(least),
      most_(std::min(most, 1e100)) {
  require(least >= 0 && least < 1 && most > 1, "the bounds must lie on both sides of 1");
}

// The total is piecewise linear in the factor, so Newton's method ends once it has the right piece.
double CappedWeights::find_factor() const {
  double factor = 1 / before_.dot(curvatures_);
  double lower = std::exp(-kLargestExponent - 1);
  double upper = 1 / lower;
  for (int step = 0; step < 200; ++step) {
    double total = 0;
    double unclipped = 0;
    for (Index i = 0; i < before_.size(); ++i) {
      const double ratio = factor * curvatures_[i];
      const double clipped = std::min(std::max(ratio, least_), most_);
      total += before_[i] * clipped;
      unclipped += before_[i] * clipped * static_cast<double>(clipped == ratio);
    }
    if (std::abs(total - 1) < 1e-10 && unclipped < 1e-3) break;
    (total < 1 ? lower : upper) = factor;
    const double next = factor * (1 + (1 - total) / unclipped);
    if (std::abs(total - 1) < 1e-10) return next;
    factor = next > lower && next < upper ? next : std::sqrt(lower * upper);
  }
  return factor;
}

double CappedWeights::normalise(Vector& values) {
  curvatures_ = values.array().min(kLargestExponent).max(-kLargestExponent).exp();
  const double factor = find_factor();
  const double log_factor = std::log(factor);
  const double log_least = std::log(std::max(least_, 1e-300));
  const double log_most = std::log(most_);
  double beyond = 0;
  for (Index i = 0; i < values.size(); ++i) {
    const double exponent = values[i] + log_factor;
    const double excess = exponent - std::min(std::max(exponent, log_least), log_most);
    values[i] = before_[i] * std::min(std::max(factor * curvatures_[i], least_), most_);
    curvatures_[i] = values[i] * (kCurvatureOfClipped + static_cast<double>(excess == 0));
    beyond += values[i] * excess;
  }
  return log_total_ - log_factor + beyond;
}

// The weights are furthest from the initial ones when every one is at a bound.
double CappedWeights::least_entropy() const {
  const double at_most = most_ * (1 - least_) / (most_ - least_);
  return log_total_ - at_most * std::log(most_) -
         (least_ > 0 ? (1 - at_most) * std::log(least_) : 0);
}

}  // namespace pfcore
