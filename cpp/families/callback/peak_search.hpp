// Derivative-free search for the modes of a family of callbacks. Each stage evaluates all the
// points in one call.
#pragma once

#include "base/random.hpp"
#include "families/callback/charted.hpp"
#include "maxent/basin.hpp"

namespace pfcore {

/// Moves each row of `t` uphill by a random search with a step length of its own.
void climb_from_each(const ChartedFamily& family, const Vector& alpha, Matrix& t, Random random);

/// The highest distinct modes among the rows of `t`, each with its width along every axis.
Basins modes_at(const ChartedFamily& family, const Vector& alpha, const Matrix& t);

}  // namespace pfcore
