// The candidate warps and knots among which cross-validation chooses for one column's margin.
#pragma once

#include "tables/margin/margin.hpp"
#include "tables/margin/weighted_column.hpp"

namespace pfcore {

/// The knots are evenly spaced, or denser where the rows are. `step` is the values' rounding.
std::vector<MarginFamily> margin_candidates(const SortedColumn& column,
                                            const std::array<double, 2>& support, double step);

}  // namespace pfcore
