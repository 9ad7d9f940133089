// Quadratic regression: a polynomial of degree at most 2 for each output, fitted by weighted least
// squares, with the errors of its coefficients.
#pragma once

#include "base/quadratic_terms.hpp"

namespace pfcore {

/// Noisy outputs at points z, which are mostly within the unit ball.
struct Samples {
  Matrix z;
  Matrix outputs;
  Vector weights = {};
  /// For `kPaired`: neighbouring rows with one label share their seed.
  Vector labels = {};
  /// Rows are directions along which the points take only two values, and so show no curvature.
  Matrix straight = {};
  /// Whether the points take so few values in every direction that z |z|^2 is confounded with z.
  bool coarse = false;
};

/// A function that is not symmetric about its minimum tilts a quadratic fit. So for one output the
/// terms z |z|^2 are fitted too. They and the cross terms are shrunk by empirical Bayes.
class QuadraticModel {
 public:
  enum class Fit {
    /// Plain least squares: only the coefficients and the fit's residuals, with no cubic terms.
    kPlain,
    kMeans,
    /// Only differences under one seed count.
    kPaired,
    /// Huber's estimate (1964), for noise with outliers on both sides.
    kHuber
  };

  /// `least_variance` is a floor on the variances, for known noise that these samples may miss.
  QuadraticModel(const Samples& samples, QuadraticTerms terms, Fit fit, double least_variance = 0);

  /// A row for each term, and a column for each output.
  const Matrix& coefficients() const { return coefficients_; }
  Vector outputs_at(const Vector& z) const;
  Matrix jacobian_at(const Vector& z) const { return terms_.jacobian(coefficients_, z); }
  /// The Hessian of this weighted sum of the outputs.
  Matrix hessian(const Vector& weights) const {
    return terms_.hessian(matmul(coefficients_, weights));
  }
  /// The sum of the squares of the weighted outputs' Hessians.
  Matrix squared_curvature(const Vector& weights) const;
  bool curved() const { return terms_.curved(); }

  /// Each sample's weight in the fit, and their sum.
  const Vector& weights() const { return weights_; }
  double points() const { return weights_.sum(); }
  /// The fit's residuals (outputs less fit), and their variance's degrees-of-freedom correction.
  const Matrix& residuals() const { return residuals_; }
  double inflation() const { return inflation_; }
  /// The fit's residuals at the most heavily weighted samples, in robust deviations of each output.
  /// Unlike `residuals()`, they are not clipped under `kHuber`.
  Eigen::ArrayXXd standardised_residuals() const;
  /// Each output's variance about the fit, as used for the fit's errors.
  const Vector& variances() const { return variances_; }
  /// Whether the first output has a slope or a curvature that stands out from its noise.
  bool shows_shape() const;

  /// For an output of unit variance: the covariance of the slopes at the centre, the variance of
  /// the fit there, and the typical variance of a second derivative.
  Matrix slope_covariance() const { return covariance_.block(1, 1, dim_, dim_); }
  double level_variance() const { return covariance_(0, 0); }
  double curvature_variance() const { return curvature_variance_; }
  /// The variance of the fit's change from `a` to `b`, also for an output of unit variance.
  double variance_between(const Vector& a, const Vector& b) const;
  /// The mean square of the terms z |z|^2 in their standard errors: about 1 if they are only noise.
  double asymmetry() const { return asymmetry_; }

 private:
  /// Centres each run of rows that share a seed. Returns the degrees of freedom used.
  double remove_means_of_seeds(const Vector& labels, Matrix& columns) const;
  Matrix regularised(Matrix normal, const Matrix& straight) const;
  std::vector<Index> weighty_rows() const;
  void resist_outliers(const Matrix& design, const Matrix& outputs);
  double shrink(const std::vector<Index>& terms);

  Index dim_;
  Vector weights_;
  QuadraticTerms terms_;
  Matrix coefficients_;
  Matrix covariance_;
  Matrix residuals_;
  Matrix unclipped_residuals_;
  Vector variances_;
  double inflation_ = 1;
  double curvature_variance_ = kInfinity;
  double asymmetry_ = 0;
};

}  // namespace pfcore
