#include "study/whitening.hpp"

#include <utility>

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "study/noise_model.hpp"

namespace pfcore {
namespace {

/// The correlations, shrunk towards zero as far as they could be chance (Schäfer and Strimmer,
/// 2005), and further where the rows are too few to determine the least eigenvalues.
Matrix shrunk_correlations(const Matrix& standard) {
  // Residuals that are sums of others would otherwise make the matrix singular.
  constexpr double kLeastShrinkage = 1e-4;
  const auto count = static_cast<double>(standard.rows() - 1);
  const auto width = static_cast<double>(standard.cols());
  Matrix correlations = gram(standard) / count;
  correlations.diagonal().setZero();
  const double chance = ((1 - correlations.array().square()).square().sum() - width) / count;
  const double share =
      std::max(chance / (correlations.squaredNorm() + 1e-300), square(width / (2 * count)));
  correlations *= 1 - std::clamp(share, kLeastShrinkage, 1.0);
  correlations.diagonal().setOnes();
  return correlations;
}

}  // namespace

Whitening::Whitening(Vector deviations, Matrix factor)
    : deviations_(std::move(deviations)), factor_(std::move(factor)) {
  require(factor_.size() == 0 ||
              (factor_.rows() == deviations_.size() && factor_.cols() == deviations_.size()),
          "sigma's correlations do not match its deviations");
}

Whitening Whitening::measured(const Matrix& rows, bool correlated) {
  const Vector means = column_means(rows);
  const Eigen::ArrayXd spreads = column_variances(rows).cwiseSqrt();
  const auto noisy = spreads > kRounding * means.array().abs() && spreads.isFinite();
  const Vector deviations = noisy.select(spreads, 1);
  if (!correlated || rows.cols() < 2 || rows.rows() <= rows.cols()) return {deviations, {}};
  Matrix factor = shrunk_correlations((rows.rowwise() - means.transpose()) *
                                      deviations.cwiseInverse().asDiagonal());
  if (!factor.allFinite() || !cholesky_in_place(factor)) return {deviations, {}};
  return {deviations, factor.triangularView<Eigen::Lower>()};
}

Matrix Whitening::apply(const Matrix& columns) const {
  if (empty() || columns.size() == 0) return columns;
  Matrix standard = columns.array().colwise() / deviations_.array();
  if (factor_.size() > 0) factor_.triangularView<Eigen::Lower>().solveInPlace(standard);
  return standard;
}

Matrix Whitening::undo(const Matrix& columns) const {
  if (empty() || columns.size() == 0) return columns;
  return deviations_.asDiagonal() *
         (factor_.size() > 0 ? Matrix(matmul(factor_, columns)) : columns);
}

void Whitening::transfer(const Fields& io, Index width) {
  io.optional("deviations", deviations_, width);
  io.optional("factor", factor_, deviations_.size(), deviations_.size());
  io.expect((deviations_.array() > 0).all());
}

}  // namespace pfcore
