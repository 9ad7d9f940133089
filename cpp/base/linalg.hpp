#pragma once

#include "base/types.hpp"

// Eigen's decompositions are slow to compile, so they are instantiated once, behind these.
namespace pfcore {

/// Overwrites the lower triangle with its Cholesky factor. False unless positive definite.
bool cholesky_in_place(Matrix& matrix);

/// Solves L L' x = b, given L in the lower triangle.
Vector cholesky_solve(const Matrix& factor, const Vector& b);

/// L with L L' = A' A, from a QR decomposition, which does not square A's condition number.
Matrix gram_factor(Matrix a);

struct Spectrum {
  /// In rising order.
  Vector values;
  Matrix vectors;
};

Spectrum spectrum_of(const Matrix& symmetric);

/// Solves a positive semi-definite system for each column of `b`. Zero if it cannot be factored.
Matrix solve_normal_equations(Matrix gram, const Matrix& b);

/// A' A.
Matrix gram(const Matrix& a);

}  // namespace pfcore
