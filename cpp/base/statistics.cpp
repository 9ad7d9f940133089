#include "base/statistics.hpp"

#include <cmath>
#include <utility>

namespace pfcore {

double quantile(Vector values, double share) {
  values = values.array().isNaN().select(kInfinity, values);
  const double place = share * static_cast<double>(values.size() - 1);
  const auto below = static_cast<Index>(place);
  double* const at = values.data() + below;
  std::nth_element(values.data(), at, values.data() + values.size());
  const double beyond = place - static_cast<double>(below);
  if (beyond == 0) return *at;
  const double next = *std::min_element(at + 1, values.data() + values.size());
  return next == *at ? next : *at + beyond * (next - *at);
}

Vector column_means(const Matrix& rows) {
  return (rows.row(0) + (rows.rowwise() - rows.row(0)).colwise().mean()).transpose();
}

Vector column_variances(const Matrix& rows) {
  const Matrix centred = rows.rowwise() - column_means(rows).transpose();
  return centred.colwise().squaredNorm().transpose() / std::max<Index>(rows.rows() - 1, 1);
}

double mann_whitney_z(const Vector& earlier, const Vector& later) {
  Vector sorted = earlier;
  std::stable_sort(sorted.begin(), sorted.end());
  double wins = 0;
  for (const double value : later) {
    const auto [low, high] = std::equal_range(sorted.begin(), sorted.end(), value);
    wins += static_cast<double>((sorted.end() - high) - (low - sorted.begin())) / 2;
  }
  const auto m = static_cast<double>(earlier.size());
  const auto n = static_cast<double>(later.size());
  return wins / std::sqrt(m * n * (m + n + 1) / 12);
}

double kendall_tau(const Vector& a, const Vector& b) {
  double sum = 0;
  for (Index i = 0; i < a.size(); ++i) {
    for (Index j = 0; j < i; ++j) sum += (a[i] < a[j]) == (b[i] < b[j]) ? 1 : -1;
  }
  return 2 * sum / static_cast<double>(std::max<Index>(a.size() * (a.size() - 1), 1));
}

void append_rows(Matrix& table, const Matrix& rows, Index most) {
  const Index added = std::min(rows.rows(), most);
  const Index kept = std::min(most - added, table.rows());
  Matrix grown(kept + added, rows.cols());
  if (kept > 0) grown.topRows(kept) = table.bottomRows(kept);
  grown.bottomRows(added) = rows.bottomRows(added);
  table = std::move(grown);
}

Matrix winsorised_rows(const Matrix& residuals, Index usual) {
  const Eigen::ArrayXd norms = residuals.rowwise().stableNorm();
  const double knee = 2 * median(norms.head(std::min(usual, norms.size())));
  const Eigen::ArrayXd excess = (norms / (knee + 1e-300)).max(1.0).min(1e300);
  return ((1 + excess.log()) / excess).matrix().asDiagonal() * residuals;
}

}  // namespace pfcore
