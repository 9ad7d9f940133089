// Summary statistics of a sample, which must not be empty, and helpers for tables of rows.
#pragma once

#include "base/types.hpp"

namespace pfcore {

/// With linear interpolation between the sorted values.
double quantile(Vector values, double share);

inline double median(const Vector& values) { return quantile(values, 0.5); }

/// The median absolute deviation, scaled to estimate a Gaussian's standard deviation.
inline double robust_deviation(const Vector& deviations) {
  return 1.4826 * median(deviations.cwiseAbs());
}

/// Exact where the rows are equal.
Vector column_means(const Matrix& rows);
/// Zero if there is only one row.
Vector column_variances(const Matrix& rows);

/// The z-score of the Mann-Whitney test. It is positive if `later` ranks below `earlier`.
double mann_whitney_z(const Vector& earlier, const Vector& later);

/// Kendall's rank correlation.
double kendall_tau(const Vector& a, const Vector& b);

/// The chosen rows, in that order.
template <class Indices>
Matrix rows_of(const Matrix& table, const Indices& chosen) {
  Matrix rows(chosen.size(), table.cols());
  for (Index i = 0; i < rows.rows(); ++i) rows.row(i) = table.row(chosen[i]);
  return rows;
}

/// Appends `rows`, and keeps the last `most`.
void append_rows(Matrix& table, const Matrix& rows, Index most);

/// Shortens the rows of residuals that are far longer than the first `usual` rows, which moves no
/// minimum. Later rows cluster at a minimum, so a limit set by them would distort the slopes there.
Matrix winsorised_rows(const Matrix& residuals, Index usual);

}  // namespace pfcore
