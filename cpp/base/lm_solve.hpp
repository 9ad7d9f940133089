// The Levenberg-Marquardt step, within bounds and linear constraints.
#pragma once

#include "base/types.hpp"

namespace pfcore {

/// Minimises g's + s'(H + damping diag(H))s / 2 over steps s in `limits`, which contains 0.
/// With H = J'J and g = J'r this is the Levenberg-Marquardt step with Marquardt's scaling. H is
/// positive semi-definite and may be singular; a variable whose diagonal is zero does not move.
Vector solve_damped(const Matrix& hessian, const Vector& gradient, double damping,
                    const Box& limits);

/// The undamped step that also keeps `normals * s <= room`, to about 1e-9 of its length. H must
/// have a positive diagonal.
Vector solve_constrained(const Matrix& hessian, const Vector& gradient, const Box& limits,
                         const Matrix& normals, const Vector& room);

/// Where the Levenberg-Marquardt step from `x` ends. It is exactly within `bounds`.
Vector lm_step(const Vector& x, const Vector& residuals, const Matrix& jacobian, double damping,
               const Box& bounds);

}  // namespace pfcore
