// The terms of a polynomial of degree at most 2 in u: a constant, u, then the products.
#pragma once

#include "base/types.hpp"

namespace pfcore {

/// Beyond this, a full quadratic costs too many points and too much time.
constexpr Index kMostVariablesWithProducts = 20;

class QuadraticTerms {
 public:
  enum Kind { kLinear, kSquares, kFull };

  QuadraticTerms(Index dim, Kind kind) : dim_(dim), kind_(kind) {}
  /// The richest terms that `points` determine and that are cheap to fit.
  static QuadraticTerms richest(Index dim, double points = kInfinity);

  /// The kind that has `size` terms, or else the linear kind.
  static QuadraticTerms of_size(Index dim, Index size);

  Index size() const;
  bool curved() const { return kind_ != kLinear; }

  /// The design matrix, with a row for each row of `u`.
  Matrix features(const Matrix& u) const;
  /// `coefficients` has a row for each term, and a column for each output.
  Matrix jacobian(const Matrix& coefficients, const Vector& u) const;
  Matrix hessian(const Vector& coefficients) const;
  /// The terms that are products of two different variables.
  std::vector<Index> cross_terms() const;

 private:
  /// Calls visit(term, i, j) for each product.
  template <class Visit>
  void for_each_pair(const Visit& visit) const {
    Index term = 1 + dim_;
    for (Index i = 0; i < dim_ && curved(); ++i) {
      for (Index j = kind_ == kFull ? 0 : i; j <= i; ++j) visit(term++, i, j);
    }
  }

  Index dim_;
  Kind kind_;
};

}  // namespace pfcore
