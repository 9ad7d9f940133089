#include "move/quadratic_model.hpp"

#include <algorithm>

#include "base/linalg.hpp"

namespace pfcore {

Index QuadraticModel::size(Index dim, Terms terms) {
  return 1 + dim + (terms == kFull ? dim * (dim + 1) / 2 : terms == kSquares ? dim : 0);
}

QuadraticModel::Terms QuadraticModel::richest(Index dim, double points) {
  constexpr Index kMostVariables = 20;
  if (dim <= kMostVariables && points > 1.1 * static_cast<double>(size(dim, kFull))) return kFull;
  return points > 1.1 * static_cast<double>(size(dim, kSquares)) ? kSquares : kLinear;
}

QuadraticModel::QuadraticModel(const Matrix& u, const Matrix& outputs, const Vector& weights,
                               Terms terms, double ridge)
    : dim_(u.cols()), terms_(terms) {
  const Vector roots = weights.cwiseSqrt();
  const Matrix design = roots.asDiagonal() * features(u);
  const Eigen::RowVectorXd mean = weights.transpose() * outputs / weights.sum();
  Matrix normal = gram(design);
  normal.diagonal().tail(normal.rows() - 1 - dim_).array() += ridge;
  coefficients_ = solve_normal_equations(
      normal, design.transpose() * (roots.asDiagonal() * (outputs.rowwise() - mean)));
  coefficients_.row(0) += mean;
}

Matrix QuadraticModel::features(const Matrix& u) const {
  Matrix columns(u.rows(), size(dim_, terms_));
  columns.col(0).setOnes();
  columns.middleCols(1, dim_) = u;
  for_each_pair(
      [&](Index row, Index i, Index j) { columns.col(row) = u.col(i).cwiseProduct(u.col(j)); });
  return columns;
}

Matrix QuadraticModel::jacobian(const Vector& u) const {
  Matrix slopes = coefficients_.middleRows(1, dim_);
  for_each_pair([&](Index row, Index i, Index j) {
    slopes.row(i) += u[j] * coefficients_.row(row);
    slopes.row(j) += u[i] * coefficients_.row(row);
  });
  return slopes.transpose();
}

Matrix QuadraticModel::hessian(Index output) const {
  Matrix half = Matrix::Zero(dim_, dim_);
  for_each_pair([&](Index row, Index i, Index j) { half(i, j) = coefficients_(row, output); });
  return half + half.transpose();
}

Vector QuadraticModel::bending() const {
  Vector sums = Vector::Zero(dim_);
  for_each_pair([&](Index row, Index i, Index j) {
    const double size = coefficients_.row(row).squaredNorm() * (i == j ? 2 : 1);
    sums[i] += size;
    sums[j] += size;
  });
  return sums;
}

void remember(Matrix& archive, const std::vector<Point>& points, Index most) {
  std::vector<const Point*> good;
  for (const Point& point : points) {
    if (!point.failed()) good.push_back(&point);
  }
  if (good.empty()) return;
  const Index width = good[0]->x.size() + good[0]->residuals.size();
  const auto added = static_cast<Index>(good.size());
  const Index kept =
      archive.cols() == width ? std::clamp<Index>(most - added, 0, archive.rows()) : 0;
  Matrix grown(kept + added, width);
  if (kept > 0) grown.topRows(kept) = archive.bottomRows(kept);
  for (Index i = 0; i < added; ++i)
    grown.row(kept + i) << good[i]->x.transpose(), good[i]->residuals.transpose();
  archive = std::move(grown);
}

}  // namespace pfcore
