// Draws with the density that they came from, and the estimates that a sample gives.
#pragma once

#include <algorithm>
#include <cmath>
#include <functional>

#include "maxent/point_measure.hpp"

namespace pfcore {

struct Draws {
  Matrix points;
  /// The log of the expected number of draws per unit volume, at any `points`. `potentials` belong
  /// to the same points, and `log_base` is their log density where alpha is zero.
  std::function<Vector(const Matrix& points, PointMeasure& potentials, const Vector& log_base,
                       ThreadPool& pool)>
      log_intensity;
  /// The cost of `log_intensity` for one point, in rough nanoseconds.
  double cost_per_point = 0;
};

/// Estimates from fresh draws at one alpha.
struct Sample {
  double count = 0;
  Vector moments;
  /// The means of independent lanes (groups) of draws, centred and scaled so that their Gram matrix
  /// is the covariance of `moments`, autocorrelation included.
  Matrix noise;
  double log_z = 0;
  double log_z_error = 0;
  /// In rough nanoseconds.
  double cost = 0;

  Vector standard_error() const { return noise.colwise().norm(); }
};

/// log(exp(a) + exp(b)). Either may be minus infinity.
inline double log_sum(double a, double b) {
  const double gap = std::abs(a - b);
  return std::max(a, b) + (gap < 30 ? std::log(1 + std::exp(-gap)) : 0);
}

inline Vector log_sum(const Vector& a, const Vector& b) {
  return a.binaryExpr(b, [](double x, double y) { return log_sum(x, y); });
}

}  // namespace pfcore
