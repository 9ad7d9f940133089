#pragma once

#include "base/thread_pool.hpp"
#include "families/polynomial/polynomial_program.hpp"

namespace pfcore {

/// The least-squares coefficients of each potential, a column each, on Stein's controls. `draws`
/// has a multiple of kChains rows. Any coefficients leave the means right, so these may be rough.
Matrix regress_on_stein_controls(const PolynomialProgram& program, const Matrix& draws,
                                 const Vector& alpha, ThreadPool& pool);

}  // namespace pfcore
