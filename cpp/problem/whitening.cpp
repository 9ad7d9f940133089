#include "problem/whitening.hpp"

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "problem/tuning.hpp"

namespace pfcore {
namespace {

/// Maps the residuals, the Jacobian and the replicates alike.
template <class Map>
void transform(Point& point, const Map& map) {
  if (point.residuals.size() > 0) point.residuals = map(point.residuals);
  if (point.jacobian.size() > 0) point.jacobian = map(point.jacobian);
  if (point.replicates.size() > 0) point.replicates = map(point.replicates.transpose()).transpose();
}

/// Shrunk towards zero as far as they could be chance (Schäfer and Strimmer, 2005), and further
/// where the rows are too few to fix the least eigenvalues.
Matrix shrunk_correlations(const Matrix& standard) {
  const auto count = static_cast<double>(standard.rows() - 1);
  const auto width = static_cast<double>(standard.cols());
  Matrix correlations = gram(standard) / count;
  correlations.diagonal().setZero();
  const double chance = ((1 - correlations.array().square()).square().sum() - width) / count;
  const double share = std::max(chance / (correlations.squaredNorm() + 1e-300),
                                tuning::whitening::kCrowding * square(width / count));
  correlations *= 1 - std::clamp(share, tuning::whitening::kLeastShrinkage, 1.0);
  correlations.diagonal().setOnes();
  return correlations;
}

}  // namespace

Whitening Whitening::measured(const Matrix& rows, bool correlated) {
  Whitening whitening;
  const Vector means = column_means(rows);
  const Eigen::ArrayXd deviations = column_variances(rows).cwiseSqrt();
  const auto noisy =
      deviations > tuning::noise::kRounding * means.array().abs() && deviations.isFinite();
  whitening.deviations_ = noisy.select(deviations, 1);
  if (!correlated || rows.cols() < 2 || rows.rows() <= rows.cols()) return whitening;

  const Matrix correlations = shrunk_correlations(
      (rows.rowwise() - means.transpose()) * whitening.deviations_.cwiseInverse().asDiagonal());
  Matrix factor = correlations;
  if (!factor.allFinite() || !cholesky_in_place(factor)) return whitening;
  whitening.factor_ = factor.triangularView<Eigen::Lower>();
  whitening.inverse_ = solve_normal_equations(correlations, whitening.factor_).transpose();
  return whitening;
}

void Whitening::apply(Point& point) const {
  if (deviations_.size() == 0) return;
  transform(point, [&](const Matrix& columns) -> Matrix {
    const Matrix standard = deviations_.cwiseInverse().asDiagonal() * columns;
    return inverse_.size() > 0 ? Matrix(inverse_ * standard) : standard;
  });
}

void Whitening::undo(Point& point) const {
  if (deviations_.size() == 0) return;
  transform(point, [&](const Matrix& columns) -> Matrix {
    return deviations_.asDiagonal() * (factor_.size() > 0 ? Matrix(factor_ * columns) : columns);
  });
}

void Whitening::transfer(Transfer& io, Index width) {
  io.vector(deviations_, Transfer::kAny);
  io.expect(deviations_.size() == 0 || (deviations_.size() == width && deviations_.minCoeff() > 0));
  bool correlated = factor_.size() > 0;
  io.flag(correlated);
  if (!correlated) return;
  for (Matrix* each : {&factor_, &inverse_})
    io.matrix(*each, deviations_.size(), deviations_.size());
}

}  // namespace pfcore
