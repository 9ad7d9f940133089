#pragma once

#include "move/function/quadratic_terms.hpp"

namespace pfcore {

/// Noisy outputs at points z around the unit ball.
struct Samples {
  Matrix z;
  Matrix outputs;
  /// Where common random numbers are used, neighbouring rows with one label share their seed.
  Vector scenarios;
  /// Rows of directions along which the points have only two places, and so show no curvature.
  Matrix straight = {};
  /// Whether they have so few places along every direction that z |z|^2 would pass for z.
  bool coarse = false;
};

/// A quadratic for each output, fitted to the samples in and near the unit ball.
///
/// A function that is not symmetric about its minimum tilts a quadratic fit. So for a scalar the
/// terms z |z|^2 are fitted too, and kept as far as they stand out from the noise.
class Regression {
 public:
  enum class Fit {
    kMeans,
    /// Only differences within a scenario count.
    kPaired,
    /// Huber's estimate, for noise with outliers on both sides.
    kCentres
  };

  /// `least_variance` stands for noise that is known of, but that these samples may have missed.
  Regression(const Samples& samples, Fit fit, bool scalar, double least_variance = 0);

  Vector outputs_at(const Vector& z) const;
  Matrix jacobian_at(const Vector& z) const { return terms_.jacobian(coefficients_, z); }
  Matrix hessian(Index output) const { return terms_.hessian(coefficients_.col(output)); }
  bool curved() const { return terms_.curved(); }

  /// Each sample's share in the fit, and their sum.
  const Vector& weights() const { return weights_; }
  double points() const { return weights_.sum(); }
  /// The outputs less the fit, and the factor that makes up for the fit's following the noise.
  const Matrix& misses() const { return misses_; }
  /// For `kCentres` the misses are clipped, and these are the whole ones.
  const Matrix& whole_misses() const { return outliers_.size() > 0 ? outliers_ : misses_; }
  double inflation() const { return inflation_; }
  /// Of each output about the fit, as far as it enters the fit's errors.
  const Vector& variances() const { return variances_; }
  /// Whether the first output has a slope or a curvature that stands out from its noise.
  bool shows_shape() const;

  /// For an output of unit variance: the covariance of the slopes at the centre, the variance of
  /// the fit there, and the typical variance of a second derivative.
  Matrix slope_covariance() const { return covariance_.block(1, 1, dim_, dim_); }
  double level_variance() const { return covariance_(0, 0); }
  double curvature_variance() const { return curvature_variance_; }
  /// And the variance of the fit's change from one point to another.
  double variance_between(const Vector& a, const Vector& b) const;
  /// The mean square of the terms z |z|^2 in their standard errors: about 1 if they are only noise.
  double asymmetry() const { return asymmetry_; }

 private:
  void remove_scenario_means(const Vector& scenarios, Matrix& columns) const;
  void resist_outliers(const Matrix& design, const Matrix& outputs);
  double shrink(const std::vector<Index>& terms, double least_prior);

  Index dim_;
  Vector weights_;
  QuadraticTerms terms_;
  Matrix coefficients_;
  Matrix covariance_;
  Matrix misses_;
  Matrix outliers_;
  Vector variances_;
  double inflation_ = 1;
  double curvature_variance_ = kInfinity;
  double asymmetry_ = 0;
};

}  // namespace pfcore
