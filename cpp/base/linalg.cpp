#include "base/linalg.hpp"

#include <Eigen/Cholesky>

namespace pfcore {

bool cholesky_in_place(Matrix& matrix) {
  const Eigen::LLT<Eigen::Ref<Matrix>> factor(matrix);
  return factor.info() == Eigen::Success && matrix.diagonal().allFinite();
}

Vector cholesky_solve(const Matrix& factor, const Vector& b) {
  const auto lower = factor.triangularView<Eigen::Lower>();
  return lower.transpose().solve(lower.solve(b));
}

Matrix gram(const Matrix& a) {
  Matrix product = Matrix::Zero(a.cols(), a.cols());
  product.selfadjointView<Eigen::Lower>().rankUpdate(a.transpose());
  return product.selfadjointView<Eigen::Lower>();
}

}  // namespace pfcore
