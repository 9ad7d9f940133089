#pragma once

#include "base/types.hpp"

// Eigen's decompositions are slow to compile, so they are instantiated once, behind these.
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

struct Spectrum {
  /// In rising order.
  Vector values;
  Matrix vectors;
};

Spectrum spectrum_of(const Matrix& symmetric);

/// The same eigenvectors, with each eigenvalue mapped.
template <class Map>
Matrix with_eigenvalues(const Matrix& symmetric, const Map& map) {
  const Spectrum spectrum = spectrum_of(symmetric);
  return spectrum.vectors * spectrum.values.unaryExpr(map).asDiagonal() *
         spectrum.vectors.transpose();
}

/// The same eigenvectors, with as much of each eigenvalue as is above `level`.
Matrix part_above(const Matrix& symmetric, double level);

/// Solves a positive semi-definite system for each column of `b`. Where rounding has left it
/// indefinite, it gets the least ridge that mends that. The answer is NaN if none does.
Matrix solve_normal_equations(Matrix gram, const Matrix& b);

/// A' A.
Matrix gram(const Matrix& a);

/// Orthonormal columns along which the rows vary most, in that order (Higdon and others, 2008).
Matrix principal_axes(const Matrix& rows, Index most);

}  // namespace pfcore
