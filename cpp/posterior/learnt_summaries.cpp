#include "posterior/learnt_summaries.hpp"

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "posterior/conditional_mixture.hpp"
#include "posterior/pooled_features.hpp"

namespace pfcore {
namespace {

/// In nats, for one parameter.
constexpr double kLeastInformation = 0.1;

/// Tamed as the features are, so that one that follows a parameter does so in a straight line.
Matrix scores_of(const Matrix& parameters) {
  Matrix scores = tamed(parameters, parameters.rows() - 1);
  scores.rowwise() -= column_means(scores).transpose();
  return scores * (column_variances(scores).array() + 1e-300).rsqrt().matrix().asDiagonal();
}

/// Each column with its square, and the products of pairs if those are few.
Matrix with_products(const Matrix& columns) {
  constexpr Index kMostWithProducts = 8;
  Matrix all = side_by_side(columns, columns.cwiseAbs2());
  for (Index k = 1; k < columns.cols() && columns.cols() <= kMostWithProducts; ++k)
    all = side_by_side(all, columns.col(k).asDiagonal() * columns.leftCols(k));
  return all;
}

Matrix with_powers(const Matrix& columns) {
  return side_by_side(with_products(columns), columns.array().cube());
}

struct Prediction {
  /// For every row of the features.
  Vector values;
  /// In nats.
  double information;
};

/// By forward selection, beyond what is `known`. The target is of the rows after the first.
Prediction predict(const Matrix& features, const Vector& target, const Matrix& known) {
  const Index near = target.size();
  const Matrix basis =
      orthonormal_basis(side_by_side(Vector::Ones(near), known.middleRows(1, near)));
  Matrix rest = features.middleRows(1, near);
  const Eigen::ArrayXd floors = 1e-6 * rest.colwise().squaredNorm().array() + 1e-300;
  rest -= matmul(basis, matmul(basis.transpose(), rest));
  const Matrix first = rest;
  Vector left = target - matmul(basis, matmul(basis.transpose(), target));
  const double before = left.squaredNorm() + 1e-9;
  // The best of many useless features gains about this much, in variances.
  const double chance = 2 * std::log(static_cast<double>(features.cols())) + 1;
  std::vector<Index> chosen;
  for (Index size = 0; size < near / 8; ++size) {
    const Eigen::ArrayXd gains = matmul(rest.transpose(), left).array().square() /
                                 (rest.colwise().squaredNorm().transpose().array() + floors);
    Index best = 0;
    const double gain = gains.maxCoeff(&best);
    if (!(gain * static_cast<double>(near - size) > chance * (left.squaredNorm() - gain) + 1e-9))
      break;
    chosen.push_back(best);
    const Vector axis = rest.col(best).normalized();
    const Vector along = matmul(rest.transpose(), axis);
    for (Index k = 0; k < rest.cols(); ++k) rest.col(k) -= along[k] * axis;
    left -= axis.dot(left) * axis;
  }
  if (chosen.empty()) return {Vector::Zero(features.rows()), 0};
  const Matrix used = first(Eigen::all, chosen);
  const Vector weights = solve_normal_equations(gram(used), matmul(used.transpose(), target));
  return {matmul(Matrix(features(Eigen::all, chosen)), weights),
          std::log(before / (left.squaredNorm() + 1e-9)) / 2};
}

}  // namespace

Matrix learnt_summaries(const Matrix& parameters, const Matrix& outputs, const Matrix& plain,
                        ThreadPool& pool) {
  const Index near = parameters.rows();
  const Index dim = parameters.cols();
  Matrix none(outputs.rows(), 0);
  const Matrix scores = scores_of(parameters);
  const PooledFeatures pooled = pooled_features(outputs, scores);
  // The likelihood's models follow curves, and the scatter of each output that they are given. A
  // feature that only does the same gains nothing.
  const bool reduced = plain.cols() < outputs.cols();
  Matrix usual = side_by_side(tamed(plain, near), reduced ? none : pooled.scatters);
  Matrix linear(outputs.rows(), dim);
  for (Index k = 0; k < dim; ++k) linear.col(k) = predict(usual, scores.col(k), none).values;
  usual = side_by_side(usual, tamed(with_powers(linear), near));
  const Matrix features =
      side_by_side(side_by_side(pooled.others, reduced ? pooled.scatters : none), usual);

  Matrix kept = none;
  double gain = 0;
  for (Index k = 0; k < dim; ++k) {
    pool.poll();
    const Prediction own = predict(features, scores.col(k), none);
    gain = std::max(gain, own.information - predict(usual, scores.col(k), none).information);
    if (own.information > 0) kept = side_by_side(kept, own.values);
  }
  if (gain < kLeastInformation) return none;
  // Squares and products serve where modes mirror each other.
  const Matrix targets = with_products(scores);
  Matrix known = with_powers(tamed(kept, near));
  for (Index k = dim; k < targets.cols() && kept.cols() <= 2 * dim; ++k) {
    pool.poll();
    const Prediction own = predict(features, targets.col(k), known);
    if (!(own.information > kLeastInformation)) continue;
    kept = side_by_side(kept, own.values);
    known = with_powers(tamed(kept, near));
  }
  return kept;
}

}  // namespace pfcore
