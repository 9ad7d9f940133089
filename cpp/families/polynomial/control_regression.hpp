// Control variates from Stein's identity, which cut the noise of a polynomial family's moments.
#pragma once

#include "base/thread_pool.hpp"
#include "families/polynomial/polynomial_program.hpp"

namespace pfcore {

/// The least-squares coefficients of each potential on the controls, a column each. `draws` has a
/// multiple of kChains rows. Any coefficients leave the means unbiased, so these may be rough.
Matrix regress_on_stein_controls(const PolynomialProgram& program, const Matrix& draws,
                                 const Vector& alpha, ThreadPool& pool);

}  // namespace pfcore
