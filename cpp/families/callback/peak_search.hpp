#pragma once

#include "base/random.hpp"
#include "families/callback/charted.hpp"
#include "maxent/basin.hpp"

// The modes of a family of callbacks, which has no derivatives. Every stage makes one call for all
// the points.
namespace pfcore {

/// Moves each row of `t` uphill by a random search with a step length of its own.
void climb_from_each(const ChartedFamily& family, const Vector& alpha, Matrix& t, Random random);

/// The heaviest distinct modes at the rows of `t`, each with its width along every axis.
Basins modes_at(const ChartedFamily& family, const Vector& alpha, const Matrix& t);

}  // namespace pfcore
