#pragma once

#include "tables/margin/margin.hpp"
#include "tables/margin/weighted_column.hpp"

namespace pfcore {

/// The families among which cross-validation chooses for one column. They differ in their warp, and
/// in whether the knots are even or crowd where the rows do. `step` is the values' rounding.
std::vector<MarginFamily> margin_candidates(const SortedColumn& column,
                                            const std::array<double, 2>& support, double step);

}  // namespace pfcore
