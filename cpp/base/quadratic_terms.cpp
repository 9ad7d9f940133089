#include "base/quadratic_terms.hpp"

namespace pfcore {

Index QuadraticTerms::size() const {
  return 1 + dim_ + (kind_ == kFull ? dim_ * (dim_ + 1) / 2 : kind_ == kSquares ? dim_ : 0);
}

QuadraticTerms QuadraticTerms::richest(Index dim, double points) {
  constexpr double kPointsForATerm = 1.1;  // As for Hansen's surrogate (2019).
  for (const Kind kind : {kFull, kSquares}) {
    const QuadraticTerms terms(dim, kind);
    const bool cheap = kind != kFull || dim <= kMostVariablesWithProducts;
    if (cheap && points > kPointsForATerm * static_cast<double>(terms.size())) return terms;
  }
  return {dim, kLinear};
}

QuadraticTerms QuadraticTerms::of_size(Index dim, Index size) {
  for (const Kind kind : {kSquares, kFull}) {
    if (QuadraticTerms(dim, kind).size() == size) return {dim, kind};
  }
  return {dim, kLinear};
}

Matrix QuadraticTerms::features(const Matrix& u) const {
  Matrix columns(u.rows(), size());
  columns.col(0).setOnes();
  columns.middleCols(1, dim_) = u;
  for_each_pair(
      [&](Index term, Index i, Index j) { columns.col(term) = u.col(i).cwiseProduct(u.col(j)); });
  return columns;
}

Matrix QuadraticTerms::jacobian(const Matrix& coefficients, const Vector& u) const {
  Matrix slopes = coefficients.middleRows(1, dim_);
  for_each_pair([&](Index term, Index i, Index j) {
    slopes.row(i) += u[j] * coefficients.row(term);
    slopes.row(j) += u[i] * coefficients.row(term);
  });
  return slopes.transpose();
}

std::vector<Index> QuadraticTerms::cross_terms() const {
  std::vector<Index> terms;
  for_each_pair([&](Index term, Index i, Index j) {
    if (i != j) terms.push_back(term);
  });
  return terms;
}

Matrix QuadraticTerms::hessian(const Vector& coefficients) const {
  Matrix half = Matrix::Zero(dim_, dim_);
  for_each_pair([&](Index term, Index i, Index j) { half(i, j) = coefficients[term]; });
  return half + half.transpose();
}

}  // namespace pfcore
