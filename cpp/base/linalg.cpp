#include "base/linalg.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <utility>

#include "base/random.hpp"

namespace pfcore {

bool cholesky_in_place(Matrix& matrix) {
  const Eigen::LLT<Eigen::Ref<Matrix>> factor(matrix);
  return factor.info() == Eigen::Success && matrix.diagonal().allFinite();
}

Vector cholesky_solve(const Matrix& factor, const Vector& b) {
  const auto lower = factor.triangularView<Eigen::Lower>();
  return lower.transpose().solve(lower.solve(b));
}

Vector inverse_diagonal(const Matrix& factor) {
  const Index size = factor.rows();
  Vector column(size);
  return Vector::NullaryExpr(size, [&](Index j) {
    auto part = column.tail(size - j);
    part = Vector::Unit(size - j, 0);
    factor.bottomRightCorner(size - j, size - j).triangularView<Eigen::Lower>().solveInPlace(part);
    return part.squaredNorm();
  });
}

Matrix gram_factor(Matrix a) {
  // Modified Gram-Schmidt: its triangle is as accurate as Householder's.
  Matrix factor = Matrix::Zero(a.cols(), a.cols());
  for (Index j = 0; j < a.cols(); ++j) {
    factor(j, j) = a.col(j).norm();
    a.col(j) /= factor(j, j);
    for (Index i = j + 1; i < a.cols(); ++i) {
      factor(i, j) = a.col(i).dot(a.col(j));
      a.col(i) -= factor(i, j) * a.col(j);
    }
  }
  return factor;
}

Matrix orthonormal_basis(Matrix a) {
  Index rank = 0;
  for (Index j = 0; j < a.cols(); ++j) {
    Vector column = a.col(j);
    const double before = column.stableNorm();
    // Gram-Schmidt, twice, which is enough.
    for (int pass = 0; pass < 2; ++pass)
      column -= matmul(a.leftCols(rank), matmul(a.leftCols(rank).transpose(), column));
    if (column.stableNorm() > 1e-12 * before) a.col(rank++) = column.stableNormalized();
  }
  return a.leftCols(rank);
}

Spectrum spectrum_of(const Matrix& symmetric) {
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(symmetric);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

Matrix polar_factor(const Matrix& a) {
  return matmul(a, with_eigenvalues(
                       gram(a), [](double value) { return value > 0 ? 1 / std::sqrt(value) : 0; }));
}

Matrix part_above(const Matrix& symmetric, double level) {
  return with_eigenvalues(symmetric, [&](double value) { return std::max(value - level, 0.0); });
}

Matrix solve_normal_equations(Matrix gram, const Matrix& b) {
  const Vector diagonal = gram.diagonal();
  gram.diagonal().array() = diagonal.array() * (1 + 1e-13) + 1e-300;
  for (int power = -12; power <= 4; power += 2) {
    Matrix factor = gram;
    if (cholesky_in_place(factor)) {
      const auto lower = std::as_const(factor).triangularView<Eigen::Lower>();
      return lower.transpose().solve(lower.solve(b));
    }
    const Eigen::ArrayXd sizes = diagonal.cwiseAbs();
    gram.diagonal() = sizes + std::pow(10.0, power) * (sizes + 1e-12 * sizes.maxCoeff()) + 1e-300;
  }
  return Matrix::Constant(b.rows(), b.cols(), std::numeric_limits<double>::quiet_NaN());
}

Matrix gram(const Matrix& a) {
  Matrix lower(a.cols(), a.cols());
  product::multiply(product::factor_of(a.transpose()), product::factor_of(a), lower.data(), true);
  return lower.selfadjointView<Eigen::Lower>();
}

// Randomised subspace iteration (Halko and others, 2011), since there may be many columns.
Matrix principal_axes(const Matrix& rows, Index most) {
  const Matrix centred = rows.rowwise() - rows.colwise().mean();
  Matrix axes = Matrix::Identity(rows.cols(), std::min(rows.cols(), most));
  if (rows.cols() > most) {
    Random random(0);
    const Matrix mixing =
        Matrix::NullaryExpr(rows.rows(), most, [&] { return random.uniform() - 0.5; });
    axes = orthonormal_basis(matmul(centred.transpose(), mixing));
    axes = orthonormal_basis(matmul(centred.transpose(), orthonormal_basis(matmul(centred, axes))));
  }
  if (axes.cols() == 0) return Matrix::Identity(rows.cols(), 1);
  return matmul(axes, spectrum_of(gram(matmul(centred, axes))).vectors.rowwise().reverse());
}

}  // namespace pfcore
