// Independent draws from a polynomial density that a quadrature grid integrates well.
#pragma once

#include "base/random.hpp"
#include "base/thread_pool.hpp"
#include "families/polynomial/polynomial.hpp"
#include "maxent/axis_rule.hpp"

namespace pfcore {

/// The grid picks a cell for each draw, which gives every mode its right weight. Each draw then
/// runs a short Metropolis chain of its own, which removes the discretisation error.
RowMatrix grid_draws(const Polynomial& family, const Vector& alpha, const Grid& grid, Index count,
                     Random random, ThreadPool& pool);

}  // namespace pfcore
