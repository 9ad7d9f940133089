#pragma once

#include "base/types.hpp"

namespace pfcore {

/// The monomials of z = offset + map * u, written in the same monomials of u.
///
/// Row k of the result holds the coefficients of monomial k, with its constant in the last column.
/// Throws if a monomial that is not in `exponents` arises.
Matrix substitute(const IntMatrix& exponents, const Matrix& map, const Vector& offset);

}  // namespace pfcore
