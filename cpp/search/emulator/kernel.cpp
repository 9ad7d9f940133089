#include "search/emulator/kernel.hpp"

namespace pfcore {
namespace {

using Table = Eigen::ArrayXXd;

/// The distances times the root of 5, given the rows' inner products.
Table matern_distances(const Matrix& a, const Matrix& b, const Table& inner) {
  const Table squares = ((-2 * inner).colwise() + a.rowwise().squaredNorm().array()).rowwise() +
                        b.rowwise().squaredNorm().transpose().array();
  return (5 * squares.max(0.0)).sqrt().min(100.0);
}

/// The gradient of the Matérn covariance is minus this factor times the offset.
Table matern_pull(const Table& distances) { return 5.0 / 3 * (1 + distances) * (-distances).exp(); }

}  // namespace

Kernel::Kernel(const Vector& parameters, Vector centre, Vector levels)
    : centre_(std::move(centre)), levels_(std::move(levels)) {
  const Index dim = centre_.size();
  lengths_ = parameters.head(dim).array().exp();
  linear_ = std::exp(parameters[dim]);
  products_ = std::exp(parameters[dim + 1]);
  isotropic_ = std::exp(parameters[dim + 2]);
  map_.setIdentity(dim, dim);
  for (Index i = 0, next = dim + kParts; i < dim; ++i) {
    for (Index j = 0; j < i; ++j) map_(i, j) = map_(j, i) = parameters[next++];
  }
  map_ *= lengths_.cwiseInverse().asDiagonal();
  levels_.conservativeResizeLike(Vector::Zero(dim));
  const Vector ordered = (levels_.array() == 0).cast<double>();
  map_ = ordered.asDiagonal() * map_ * ordered.asDiagonal();
  map_.conservativeResizeLike(Matrix::Zero(dim + static_cast<Index>(levels_.sum()), dim));
}

// Distances between points grow as the root of the number of variables.
Vector Kernel::usual(const Vector& spreads) {
  constexpr double kLengthInSpreads = 1.5;
  const Index dim = spreads.size();
  Vector parameters = Vector::Zero(size_for(dim));
  parameters.head(dim) =
      (kLengthInSpreads * std::sqrt(static_cast<double>(dim)) * spreads.array()).log();
  return parameters;
}

// A length is known within a factor of two. Much more freedom in T is soon fitted to noise.
Vector Kernel::deviations(Index dim) {
  Vector deviations = Vector::Constant(size_for(dim), 0.15);
  deviations.head(dim).setConstant(0.7);
  deviations.segment(dim, kParts).setConstant(2);
  return deviations;
}

Vector Kernel::prior_gradient(const Vector& offsets, Index dim) {
  Vector gradient = -offsets.cwiseQuotient(deviations(dim).cwiseAbs2());
  const double common = offsets.head(dim).mean();
  // The lengths' common factor is as uncertain as any one length is about it.
  gradient.head(dim).array() +=
      common * (1 - 1 / static_cast<double>(dim)) / square(deviations(dim)[0]);
  return gradient;
}

Matrix Kernel::mapped(const Matrix& points) const {
  Matrix s = matmul(points.rowwise() - centre_.transpose(), map_.transpose());
  for (Index k = 0, first = points.cols(); k < points.cols();
       first += static_cast<Index>(levels_[k++])) {
    for (Index i = 0; i < s.rows() && levels_[k] > 0; ++i)
      s(i, first + std::lround(points(i, k))) = 1 / lengths_[k];
  }
  return s;
}

// The constant term is as uncertain as the others are at a distance of one length.
Matrix Kernel::between(const Matrix& a, const Matrix& b) const {
  const Table inner = matmul(a, b.transpose());
  const Table r = matern_distances(a, b, inner);
  const Table radial =
      isotropic_ * a.rowwise().squaredNorm() * b.rowwise().squaredNorm().transpose();
  return (1 + r + r.square() / 3) * (-r).exp() + inner * (linear_ + products_ * inner) + radial +
         (1 + linear_ + products_ + isotropic_);
}

Vector Kernel::variances(const Matrix& a) const {
  const Eigen::ArrayXd squares = a.rowwise().squaredNorm();
  return 2 + linear_ * (1 + squares) + (products_ + isotropic_) * (1 + squares.square());
}

Matrix Kernel::slopes(const Vector& s, const Matrix& b) const {
  const Table inner = matmul(b, s);
  const Eigen::ArrayXd pull = matern_pull(matern_distances(b, s.transpose(), inner));
  const Vector along_b = pull + linear_ + 2 * products_ * inner.col(0);
  const Vector along_s = 2 * isotropic_ * b.rowwise().squaredNorm().array() - pull;
  return matmul(along_b.asDiagonal() * b + along_s * s.transpose(), map_);
}

Matrix Kernel::curvature(const Vector& s, const Matrix& b, const Vector& weights) const {
  const Table r = matern_distances(b, s.transpose(), matmul(b, s));
  const Matrix offsets = b.rowwise() - s.transpose();
  const Vector radial = 25.0 / 3 * weights.array() * (-r.col(0)).exp();
  const Vector even = 2 * isotropic_ * b.rowwise().squaredNorm().array() - matern_pull(r).col(0);
  Matrix hessian = matmul(offsets.transpose() * radial.asDiagonal(), offsets) +
                   matmul(2 * products_ * b.transpose() * weights.asDiagonal(), b);
  hessian.diagonal().array() += even.dot(weights);
  return matmul(map_.transpose(), hessian, map_);
}

Matrix Kernel::slope_covariance(const Vector& s) const {
  Matrix covariance = (2 * products_ + 4 * isotropic_) * s * s.transpose();
  covariance.diagonal().array() += 5.0 / 3 + linear_ + 2 * products_ * s.squaredNorm();
  return matmul(map_.transpose(), covariance, map_);
}

Vector Kernel::gradient(const Matrix& points, const Matrix& weights) const {
  const Index dim = centre_.size();
  const Matrix s = mapped(points);
  const Table inner = matmul(s, s.transpose());
  const Vector squares = inner.matrix().diagonal();
  const Table pull = weights.array() * matern_pull(matern_distances(s, s, inner));
  const Matrix across = pull + weights.array() * (linear_ + 2 * products_ * inner);
  const Vector own = matmul(2 * isotropic_ * weights, squares) - pull.rowwise().sum().matrix();
  const Matrix by_s = matmul(across, s) + own.asDiagonal() * s;
  const Matrix by_map = matmul(by_s.transpose(), points.rowwise() - centre_.transpose());
  Vector gradient(size_for(dim));
  gradient.head(dim) = -by_map.cwiseProduct(map_).colwise().sum();
  for (Index k = 0, first = dim; k < dim; first += static_cast<Index>(levels_[k++]))
    gradient[k] -= by_s.cwiseProduct(s).middleCols(first, static_cast<Index>(levels_[k])).sum();
  const double constant = weights.sum();
  gradient.segment(dim, kParts) << linear_ * (constant + (weights.array() * inner).sum()) / 2,
      products_ * (constant + (weights.array() * inner.square()).sum()) / 2,
      isotropic_ * (constant + squares.dot(matmul(weights, squares))) / 2;
  for (Index i = 0, next = dim + kParts; i < dim; ++i) {
    for (Index j = 0; j < i; ++j)
      gradient[next++] =
          levels_[i] + levels_[j] > 0 ? 0 : by_map(i, j) / lengths_[j] + by_map(j, i) / lengths_[i];
  }
  return gradient;
}

}  // namespace pfcore
