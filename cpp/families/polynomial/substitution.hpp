// An affine change of variables, z = offset + map * u: writes monomials of z in monomials of u.
#pragma once

#include "base/types.hpp"

namespace pfcore {

/// Row k of the result holds the coefficients of monomial k, with its constant in the last column.
/// Throws if a monomial that is not in `exponents` arises.
Matrix substitute(const IntMatrix& exponents, const Matrix& map, const Vector& offset);

}  // namespace pfcore
