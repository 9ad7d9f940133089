#include "emulator/components.hpp"

#include "base/linalg.hpp"
#include "base/random.hpp"
#include "base/statistics.hpp"

namespace pfcore {

Vector LogWarp::apply(const Vector& values) const {
  const Eigen::ArrayXd heights = values.array() - least;
  return heights.sign() * (heights.abs() / depth).min(1e300).log1p();
}

double LogWarp::undo(double warped) const {
  return least + std::copysign(depth * std::expm1(std::abs(warped)), warped);
}

LogWarp fit_warped(GaussianProcess& process, const Vector& values, double least) {
  constexpr double kRatio = 3;
  constexpr int kMostFloors = 30;
  const Eigen::ArrayXd sizes = (values.array() - least).abs();
  const auto warped = [&](double depth) { return LogWarp{least, depth}.apply(values); };
  // The likelihood grows without limit as the floor comes up to the least value.
  constexpr double kValuesNearTheFloor = 8;
  const double shallowest =
      quantile(sizes, std::min(kValuesNearTheFloor / static_cast<double>(sizes.size()), 0.5));
  // The first is so deep that it leaves all but huge values as they are.
  double best = 10 * std::min(sizes.maxCoeff(), 1e3 * median(sizes));
  if (!(best > 0)) best = std::max(sizes.maxCoeff(), 1e-300);
  double most = -kInfinity;
  double depth = best;
  for (int tried = 0; tried < kMostFloors && depth > shallowest; ++tried) {
    const double likelihood = process.fit(warped(depth)) - (sizes + depth).log().sum();
    if (likelihood > most) best = depth;
    most = std::max(most, likelihood);
    depth /= kRatio;
  }
  process.fit(warped(best));
  return {least, best};
}

Matrix tamed(const Matrix& residuals, Index usual) {
  const Eigen::ArrayXd norms = residuals.rowwise().stableNorm();
  const double knee = 2 * median(norms.head(std::min(usual, norms.size())));
  const Eigen::ArrayXd excess = (norms / (knee + 1e-300)).max(1.0).min(1e300);
  return ((1 + excess.log()) / excess).matrix().asDiagonal() * residuals;
}

// Subspace iteration from random combinations (Halko and others, 2011), since the rows may be long.
Matrix principal_axes(const Matrix& rows, Index most) {
  const Matrix centred = rows.rowwise() - rows.colwise().mean();
  Matrix axes = Matrix::Identity(rows.cols(), std::min(rows.cols(), most));
  if (rows.cols() > most) {
    Random random(0);
    const Matrix mixing =
        Matrix::NullaryExpr(rows.rows(), most, [&] { return random.uniform() - 0.5; });
    axes = orthonormal_basis(centred.transpose() * mixing);
    axes = orthonormal_basis(centred.transpose() * orthonormal_basis(centred * axes));
  }
  if (axes.cols() == 0) return Matrix::Identity(rows.cols(), 1);
  return axes * spectrum_of(gram(centred * axes)).vectors.rowwise().reverse();
}

}  // namespace pfcore
