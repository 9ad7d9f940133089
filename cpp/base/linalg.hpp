// Matrix decompositions and solves. Eigen's are slow to compile, so they are instantiated once.
#pragma once

#include "base/types.hpp"

namespace pfcore {

/// Overwrites the lower triangle with its Cholesky factor. False unless positive definite.
bool cholesky_in_place(Matrix& matrix);

/// Solves L L' x = b, given L in the lower triangle.
Vector cholesky_solve(const Matrix& factor, const Vector& b);

/// The diagonal of the inverse of L L'.
Vector inverse_diagonal(const Matrix& factor);

/// L with L L' = A' A, from a QR decomposition, which does not square A's condition number.
Matrix gram_factor(Matrix a);

/// Orthonormal columns that span those of `a`, apart from any that are lost in rounding.
Matrix orthonormal_basis(Matrix a);

/// A (A'A)^(-1/2): the orthonormal columns nearest to those of `a`, or zeros where it has no rank.
Matrix polar_factor(const Matrix& a);

struct Spectrum {
  /// In rising order.
  Vector values;
  Matrix vectors;
};

Spectrum spectrum_of(const Matrix& symmetric);

/// The matrix with the same eigenvectors, and `map` applied to each eigenvalue.
template <class Map>
Matrix with_eigenvalues(const Matrix& symmetric, const Map& map) {
  const Spectrum spectrum = spectrum_of(symmetric);
  return matmul(spectrum.vectors * spectrum.values.unaryExpr(map).asDiagonal(),
                spectrum.vectors.transpose());
}

/// The matrix with each eigenvalue replaced by max(eigenvalue - level, 0).
Matrix part_above(const Matrix& symmetric, double level);

/// Solves a positive semi-definite system for each column of `b`. If rounding has left it
/// indefinite, a ridge is added and raised until it factors. The answer is NaN if it never does.
Matrix solve_normal_equations(Matrix gram, const Matrix& b);

/// A' A.
Matrix gram(const Matrix& a);

/// At most `most` principal components of the rows, largest first (Higdon and others, 2008).
Matrix principal_axes(const Matrix& rows, Index most);

}  // namespace pfcore
