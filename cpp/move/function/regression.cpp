#include "move/function/regression.hpp"

#include <cmath>
#include <utility>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "problem/tuning.hpp"

namespace pfcore {
namespace {

namespace regression = tuning::regression;

/// Points count fully within the ball, and fade quickly outside it.
Vector fading_weights(const Matrix& z) {
  const Eigen::ArrayXd near = z.rowwise().squaredNorm().array() / regression::kFadeAt;
  return (1 + near.square().square().square()).inverse();
}

/// Calls visit(first row, rows) for each run of equal labels.
template <class Visit>
void for_each_scenario(const Vector& scenarios, const Visit& visit) {
  for (Index first = 0, end = 0; first < scenarios.size(); first = end) {
    for (end = first + 1; end < scenarios.size() && scenarios[end] == scenarios[first];) ++end;
    visit(first, end - first);
  }
}

}  // namespace

Regression::Regression(const Samples& samples, Fit fit, bool scalar, double least_variance)
    : dim_(samples.z.cols()),
      weights_(fading_weights(samples.z)),
      terms_(QuadraticTerms::richest(
          dim_,
          points() / (fit == Fit::kPaired ? regression::kPairedSurplus : regression::kSurplus))) {
  const Index size = terms_.size();
  const bool cubic = scalar && curved() && !samples.coarse &&
                     points() > regression::kPointsForCubic * static_cast<double>(size + dim_);
  Matrix design(samples.z.rows(), size + (cubic ? dim_ : 0));
  design.leftCols(size) = terms_.features(samples.z);
  if (cubic) design.rightCols(dim_) = samples.z.rowwise().squaredNorm().asDiagonal() * samples.z;
  const Eigen::RowVectorXd first = samples.outputs.bottomRows(1);
  const Eigen::RowVectorXd level =
      first + weights_.transpose() * (samples.outputs.rowwise() - first) / points();
  Matrix outputs = samples.outputs.rowwise() - level;
  const Eigen::RowVectorXd mean_features = weights_.transpose() * design / points();

  auto used = static_cast<double>(design.cols());
  if (fit == Fit::kPaired) {
    remove_scenario_means(samples.scenarios, design);
    remove_scenario_means(samples.scenarios, outputs);
    design.col(0).setOnes();
    for_each_scenario(samples.scenarios,
                      [&](Index row, Index rows) { used += weights_.segment(row, rows).mean(); });
  }
  inflation_ = points() / std::max(points() - used, regression::kLeastFreedom * points());

  Matrix normal = gram(weights_.cwiseSqrt().asDiagonal() * design);
  normal.diagonal().tail(design.cols() - 1).array() += 1e-9;
  normal.diagonal().tail(design.cols() - 1 - dim_).array() +=
      regression::kRidge / static_cast<double>(dim_);
  for (const auto direction : samples.straight.rowwise()) {
    Eigen::RowVectorXd bend = terms_.features(direction);
    bend.head(1 + dim_).setZero();
    normal.topLeftCorner(size, size) += points() * bend.transpose() * bend;
  }
  covariance_ = solve_normal_equations(normal, Matrix::Identity(design.cols(), design.cols()));
  coefficients_ = covariance_ * (design.transpose() * (weights_.asDiagonal() * outputs));
  misses_ = outputs - design * coefficients_;
  variances_ = inflation_ * (weights_.transpose() * misses_.cwiseAbs2()).transpose() / points();
  if (fit == Fit::kCentres) resist_outliers(design, outputs);
  variances_ = variances_.cwiseMax(least_variance);
  // The two ends of a pair share their scenario's error in the slope, so they count as one.
  if (fit == Fit::kPaired) covariance_ *= 2;

  curvature_variance_ =
      curved() ? 2 * covariance_.diagonal().segment(1 + dim_, size - 1 - dim_).mean() : kInfinity;
  if (cubic) {
    std::vector<Index> cubic_terms(dim_);
    std::iota(cubic_terms.begin(), cubic_terms.end(), size);
    asymmetry_ = shrink(cubic_terms, regression::kLeastCubicPrior);
  }
  if (scalar && terms_.cross_terms().size() > 2)
    shrink(terms_.cross_terms(), regression::kLeastCrossPrior);
  if (fit == Fit::kPaired) {
    coefficients_.row(0) -=
        mean_features.tail(design.cols() - 1) * coefficients_.bottomRows(design.cols() - 1);
  }
  coefficients_ = coefficients_.topRows(size).eval();
  coefficients_.row(0) += level;
}

void Regression::remove_scenario_means(const Vector& scenarios, Matrix& columns) const {
  for_each_scenario(scenarios, [&](Index first, Index rows) {
    const Vector shares = weights_.segment(first, rows).array() + 1e-300;
    const Eigen::RowVectorXd mean =
        shares.transpose() * columns.middleRows(first, rows) / shares.sum();
    columns.middleRows(first, rows).rowwise() -= mean;
  });
}

// Each pass fits the misses again, clipped, with the same normal equations.
void Regression::resist_outliers(const Matrix& design, const Matrix& outputs) {
  std::vector<Index> near;
  for (Index i = 0; i < weights_.size(); ++i) {
    if (weights_[i] >= weights_.maxCoeff() / 2) near.push_back(i);
  }
  coefficients_.setZero();
  for (Index k = 0; k < outputs.cols(); ++k) coefficients_(0, k) = median(outputs(near, k));
  Matrix clipped = outputs;
  Vector limits(outputs.cols());
  for (int pass = 0; pass <= regression::kRobustPasses; ++pass) {
    if (pass > 0)
      coefficients_ += covariance_ * (design.transpose() * (weights_.asDiagonal() * clipped));
    misses_ = outputs - design * coefficients_;
    for (Index k = 0; k < outputs.cols(); ++k) {
      // The medians cost more than the rest, and soon settle.
      if (pass < 3 || pass % 3 == 0)
        limits[k] = regression::kClip * robust_deviation(misses_(near, k));
      clipped.col(k) = misses_.col(k).cwiseMin(limits[k]).cwiseMax(-limits[k]);
    }
    const Vector squares = (weights_.transpose() * clipped.cwiseAbs2()).transpose() / points();
    variances_ = regression::kClippedVariance * inflation_ * squares;
  }
  outliers_ = std::exchange(misses_, clipped);
}

// A Gaussian prior on these terms, with the variance that their own sizes suggest. Returns their
// mean square in standard errors.
double Regression::shrink(const std::vector<Index>& terms, double least_prior) {
  const auto count = static_cast<Index>(terms.size());
  Matrix across(covariance_.rows(), count);
  for (Index k = 0; k < count; ++k) across.col(k) = covariance_.col(terms[k]);
  const Matrix response = solve_normal_equations(rows_of(across, terms), across.transpose());
  const Vector own = rows_of(coefficients_, terms);
  const Vector pull = response.transpose() * own;
  const Vector scores = solve_normal_equations(rows_of(across, terms), own);
  const double size =
      own.dot(scores) / (static_cast<double>(count) * std::max(variances_[0], 1e-300));
  const double removed = 1 / std::max(size, 1 + least_prior);
  coefficients_ -= removed * pull;
  covariance_ -= removed * across * response;
  return size;
}

bool Regression::shows_shape() const {
  const Vector slopes = coefficients_.col(0).segment(1, dim_);
  const double tilt = slopes.dot(Vector(solve_normal_equations(slope_covariance(), slopes)));
  Vector rim = terms_.features(Matrix::Identity(dim_, dim_)).colwise().mean().transpose();
  rim.head(1 + dim_).setZero();
  const double rise = rim.dot(coefficients_.col(0));
  const double error = rim.dot(covariance_.topLeftCorner(rim.size(), rim.size()) * rim);
  return tilt > (static_cast<double>(dim_) + 2 * regression::kClearShape) * 1.5 * variances_[0] ||
         square(rise) > regression::kClearShape * error * variances_[0];
}

double Regression::variance_between(const Vector& a, const Vector& b) const {
  const Vector change =
      (terms_.features(a.transpose()) - terms_.features(b.transpose())).transpose();
  return change.dot(covariance_.topLeftCorner(change.size(), change.size()) * change);
}

Vector Regression::outputs_at(const Vector& z) const {
  return (terms_.features(z.transpose()) * coefficients_).transpose();
}

}  // namespace pfcore
