#pragma once

#include "base/types.hpp"

// Summaries of a sample, which must not be empty.
namespace pfcore {

/// With linear interpolation between the sorted values.
double quantile(Vector values, double share);

inline double median(const Vector& values) { return quantile(values, 0.5); }

/// The standard deviation of a Gaussian that has these deviations' median size.
inline double robust_deviation(const Vector& deviations) {
  return 1.4826 * median(deviations.cwiseAbs());
}

/// Of each column. It is exact where the rows are equal.
Vector column_means(const Matrix& rows);
/// Of each column. It is zero for one row.
Vector column_variances(const Matrix& rows);

/// Mann and Whitney's standard score: positive as far as `later` ranks below `earlier`.
double fall_in_rank(const Vector& earlier, const Vector& later);

/// Kendall's rank correlation.
double concordance(const Vector& a, const Vector& b);

/// The chosen rows, in that order.
template <class Indices>
Matrix rows_of(const Matrix& table, const Indices& chosen) {
  Matrix rows(chosen.size(), table.cols());
  for (Index i = 0; i < rows.rows(); ++i) rows.row(i) = table.row(chosen[i]);
  return rows;
}

/// Appends `rows`, and keeps the last `most`.
void append_rows(Matrix& table, const Matrix& rows, Index most);

/// Rows of residuals, with those that are far longer than the first `usual` rows shortened. That
/// moves no minimum. Later rows gather at one, and a limit set by them would bend its slopes.
Matrix winsorised_rows(const Matrix& residuals, Index usual);

}  // namespace pfcore
