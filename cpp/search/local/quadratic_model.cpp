#include "search/local/quadratic_model.hpp"

#include <numeric>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "study/noise_model.hpp"

namespace pfcore {

/// About the least share that is kept of the degrees of freedom, or of a shrunken coefficient.
constexpr double kLeastShareKept = 0.1;

QuadraticModel::QuadraticModel(const Samples& samples, QuadraticTerms terms, Fit fit,
                               double least_variance)
    : dim_(samples.z.cols()), weights_(samples.weights), terms_(terms) {
  const Index size = terms_.size();
  const bool shrinks = fit != Fit::kPlain && samples.outputs.cols() == 1;
  const bool cubic = shrinks && curved() && !samples.coarse && points() > 2.0 * (size + dim_);
  Matrix design(samples.z.rows(), size + (cubic ? dim_ : 0));
  design.leftCols(size) = terms_.features(samples.z);
  if (cubic) design.rightCols(dim_) = samples.z.rowwise().squaredNorm().asDiagonal() * samples.z;

  // Subtracting one sample first preserves the digits of outputs that hardly differ.
  Index heaviest = 0;
  weights_.maxCoeff(&heaviest);
  const Eigen::RowVectorXd first = samples.outputs.row(heaviest);
  const Eigen::RowVectorXd level =
      first + matmul(weights_.transpose(), samples.outputs.rowwise() - first) / points();
  Matrix outputs = samples.outputs.rowwise() - level;
  const Eigen::RowVectorXd mean_features = matmul(weights_.transpose(), design) / points();
  auto used = static_cast<double>(design.cols());
  if (fit == Fit::kPaired) {
    used += remove_means_of_seeds(samples.labels, design);
    remove_means_of_seeds(samples.labels, outputs);
    design.col(0).setOnes();
  }
  const Matrix normal = gram(weights_.cwiseSqrt().asDiagonal() * design);
  const Matrix sums = matmul(design.transpose(), weights_.asDiagonal() * outputs);
  if (fit == Fit::kPlain) {
    coefficients_ = solve_normal_equations(normal, sums);
    residuals_ = outputs - matmul(design, coefficients_);
    coefficients_.row(0) += level;
    return;
  }
  covariance_ = solve_normal_equations(regularised(normal, samples.straight),
                                       Matrix::Identity(design.cols(), design.cols()));
  coefficients_ = matmul(covariance_, sums);
  residuals_ = outputs - matmul(design, coefficients_);
  inflation_ = points() / std::max(points() - used, kLeastShareKept * points());
  variances_ =
      inflation_ * matmul(weights_.transpose(), residuals_.cwiseAbs2()).transpose() / points();
  if (fit == Fit::kHuber) resist_outliers(design, outputs);
  variances_ = variances_.cwiseMax(least_variance);
  // The two ends of a pair share their seed's error in the slope, so they count as one.
  if (fit == Fit::kPaired) covariance_ *= 2;
  if (curved())
    curvature_variance_ = 2 * covariance_.diagonal().segment(1 + dim_, size - 1 - dim_).mean();
  if (cubic) {
    std::vector<Index> cubic_terms(dim_);
    std::iota(cubic_terms.begin(), cubic_terms.end(), size);
    asymmetry_ = shrink(cubic_terms);
  }
  if (shrinks && terms_.cross_terms().size() > 2) shrink(terms_.cross_terms());
  if (fit == Fit::kPaired) {
    coefficients_.row(0) -=
        matmul(mean_features.tail(design.cols() - 1), coefficients_.bottomRows(design.cols() - 1));
  }
  coefficients_ = coefficients_.topRows(size).eval();
  coefficients_.row(0) += level;
}

double QuadraticModel::remove_means_of_seeds(const Vector& labels, Matrix& columns) const {
  double used = 0;
  for (Index first = 0, end = 0; first < labels.size(); first = end) {
    for (end = first + 1; end < labels.size() && labels[end] == labels[first];) ++end;
    const Vector shares = weights_.segment(first, end - first).array() + 1e-300;
    auto rows = columns.middleRows(first, end - first);
    rows.rowwise() -= (matmul(shares.transpose(), rows) / shares.sum()).eval();
    used += shares.mean();
  }
  return used;
}

Matrix QuadraticModel::regularised(Matrix normal, const Matrix& straight) const {
  // Samples near the rim alone cannot tell the level from the curvature.
  constexpr double kRidge = 1e-3;
  normal.diagonal().tail(normal.cols() - 1).array() += 1e-9;
  normal.diagonal().tail(normal.cols() - 1 - dim_).array() += kRidge / static_cast<double>(dim_);
  for (const auto direction : straight.rowwise()) {
    Eigen::RowVectorXd curvature_terms = terms_.features(direction);
    curvature_terms.head(1 + dim_).setZero();
    normal.topLeftCorner(curvature_terms.size(), curvature_terms.size()) +=
        points() * curvature_terms.transpose() * curvature_terms;
  }
  return normal;
}

std::vector<Index> QuadraticModel::weighty_rows() const {
  const double least = weights_.maxCoeff() / 2;
  std::vector<Index> rows;
  for (Index i = 0; i < weights_.size(); ++i) {
    if (weights_[i] >= least) rows.push_back(i);
  }
  return rows;
}

Eigen::ArrayXXd QuadraticModel::standardised_residuals() const {
  Eigen::ArrayXXd residuals =
      rows_of(unclipped_residuals_.size() > 0 ? unclipped_residuals_ : residuals_, weighty_rows());
  for (auto column : residuals.colwise()) column /= robust_deviation(column) + 1e-300;
  return residuals.min(1e100).max(-1e100);
}

// Huber regression: each pass fits the last fit's clipped residuals, on the same normal equations.
void QuadraticModel::resist_outliers(const Matrix& design, const Matrix& outputs) {
  constexpr int kPasses = 12;
  // Huber's limit for 95% efficiency, and the share of Gaussian errors that lie within it.
  constexpr double kClip = 1.345;
  const double within = std::erf(kClip / std::sqrt(2.0));
  const std::vector<Index> near = weighty_rows();
  coefficients_.setZero();
  for (Index k = 0; k < outputs.cols(); ++k) coefficients_(0, k) = median(outputs(near, k));
  Vector limits(outputs.cols());
  for (int pass = 0; pass <= kPasses; ++pass) {
    if (pass > 0)
      coefficients_ +=
          matmul(covariance_, matmul(design.transpose(), weights_.asDiagonal() * residuals_));
    unclipped_residuals_ = outputs - matmul(design, coefficients_);
    for (Index k = 0; k < outputs.cols(); ++k) {
      // The medians cost more than the rest, and soon settle.
      if (pass < 3 || pass % 3 == 0)
        limits[k] = kClip * robust_deviation(unclipped_residuals_(near, k));
      residuals_.col(k) = unclipped_residuals_.col(k).cwiseMin(limits[k]).cwiseMax(-limits[k]);
    }
  }
  variances_ = inflation_ / square(within) *
               matmul(weights_.transpose(), residuals_.cwiseAbs2()).transpose() / points();
}

// Empirical Bayes: shrinks these terms under a Gaussian prior whose variance comes from their own
// sizes. Returns their mean square in standard errors.
double QuadraticModel::shrink(const std::vector<Index>& terms) {
  const auto count = static_cast<Index>(terms.size());
  const Matrix across = rows_of(covariance_, terms);
  const Matrix among = rows_of(across.transpose(), terms);
  const Matrix response = solve_normal_equations(among, across);
  const Vector own = rows_of(coefficients_, terms);
  const Vector scores = solve_normal_equations(among, own);
  const double size =
      own.dot(scores) / (static_cast<double>(count) * std::max(variances_[0], 1e-300));
  const double removed = 1 / std::max(size, 1 + kLeastShareKept);
  coefficients_ -= matmul(removed * response.transpose(), own);
  covariance_ -= matmul(removed * across.transpose(), response);
  return size;
}

bool QuadraticModel::shows_shape() const {
  constexpr double kClearRise = 5.3;  // Chi-squared with one degree passes it one time in fifty.
  // This uses Fisher's approximation to the chi-squared distribution.
  const auto stand_out = [&](Index count) {
    const Vector own = coefficients_.col(0).segment(1, count);
    return own.dot(Vector(solve_normal_equations(covariance_.block(1, 1, count, count), own))) >
           square(std::sqrt(static_cast<double>(count)) + kClear) * variances_[0];
  };
  Vector rim = terms_.features(Matrix::Identity(dim_, dim_)).colwise().mean().transpose();
  rim.head(1 + dim_).setZero();
  const double rise = rim.dot(coefficients_.col(0));
  const double error = rim.dot(matmul(covariance_.topLeftCorner(rim.size(), rim.size()), rim));
  // Points on one side show a slope and a curvature only together.
  return stand_out(dim_) || stand_out(terms_.size() - 1) ||
         square(rise) > kClearRise * error * variances_[0];
}

Matrix QuadraticModel::squared_curvature(const Vector& weights) const {
  // In many variables only the squares are fitted, and each Hessian is diagonal.
  if (dim_ > 1 && terms_.size() == 1 + 2 * dim_) {
    const Matrix diagonals = 2 * coefficients_.middleRows(1 + dim_, dim_) * weights.asDiagonal();
    return diagonals.rowwise().squaredNorm().asDiagonal();
  }
  Matrix hessians(weights.size() * dim_, dim_);
  for (Index k = 0; k < weights.size(); ++k)
    hessians.middleRows(k * dim_, dim_) = terms_.hessian(weights[k] * coefficients_.col(k));
  return gram(hessians);
}

double QuadraticModel::variance_between(const Vector& a, const Vector& b) const {
  const Vector change =
      (terms_.features(a.transpose()) - terms_.features(b.transpose())).transpose();
  return change.dot(matmul(covariance_.topLeftCorner(change.size(), change.size()), change));
}

Vector QuadraticModel::outputs_at(const Vector& z) const {
  return matmul(terms_.features(z.transpose()), coefficients_).transpose();
}

}  // namespace pfcore
