#pragma once

#include "problem/problem.hpp"

namespace pfcore {

/// A polynomial of degree at most 2 for each output, fitted by weighted least squares.
class QuadraticModel {
 public:
  enum Terms { kLinear, kSquares, kFull };

  static Index size(Index dim, Terms terms);
  /// The richest model that `points` determine and that is cheap to fit.
  static Terms richest(Index dim, double points);

  /// `u` and `outputs` have a row for each point. `ridge` shrinks the second-order coefficients.
  QuadraticModel(const Matrix& u, const Matrix& outputs, const Vector& weights, Terms terms,
                 double ridge);

  /// A row for each row of `u`.
  Matrix predict(const Matrix& u) const { return features(u) * coefficients_; }
  Matrix jacobian(const Vector& u) const;
  Matrix hessian(Index output) const;
  /// For each variable, the sum of the squares of its second derivatives, over all outputs.
  Vector bending() const;

 private:
  Matrix features(const Matrix& u) const;

  /// Calls visit(row of coefficients, i, j) for each second-order term.
  template <class Visit>
  void for_each_pair(const Visit& visit) const {
    Index row = 1 + dim_;
    for (Index i = 0; i < dim_ && terms_ != kLinear; ++i) {
      for (Index j = terms_ == kFull ? 0 : i; j <= i; ++j) visit(row++, i, j);
    }
  }

  Index dim_;
  Terms terms_;
  Matrix coefficients_;
};

/// Appends the points that did not fail to an archive, and keeps its last `most` rows.
void remember(Matrix& archive, const std::vector<Point>& points, Index most);

}  // namespace pfcore
