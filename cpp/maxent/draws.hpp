#pragma once

#include <algorithm>
#include <cmath>
#include <functional>

#include "maxent/point_measure.hpp"

namespace pfcore {

/// Points, with the law that they were drawn from.
struct Draws {
  /// A row for each.
  Matrix points;
  /// At any points, the log of the number of draws expected in unit volume. `potentials` are those
  /// of the same points, and `log_base` is their log density where alpha is zero.
  std::function<Vector(const Matrix& points, PointMeasure& potentials, const Vector& log_base,
                       ThreadPool& pool)>
      log_intensity;
  /// The rough nanoseconds of that for one point.
  double cost_per_point = 0;
};

/// What fresh draws at one alpha say.
struct Sample {
  double count = 0;
  Vector moments;
  /// The means of independent lanes of draws, centred and scaled so that their Gram matrix is the
  /// moments' covariance. So it includes autocorrelation.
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
