// A tensor-product grid as a table of its points, in which the last axis varies fastest.
#pragma once

#include "maxent/axis_rule.hpp"

namespace pfcore {

Matrix points_of(const Grid& grid);
Vector log_weights_of(const Grid& grid);

/// The log of the mass at each node of one axis, given the log of each point's mass.
Vector log_marginal_of(const Grid& grid, const Vector& log_masses, int axis);

}  // namespace pfcore
