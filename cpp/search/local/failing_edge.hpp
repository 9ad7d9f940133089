// The edge of the region where a function fails, as a plane found by logistic regression.
#pragma once

#include "search/local/space.hpp"

namespace pfcore {

/// A cut that keeps clear of the rows of `failures`, and lets the rows of `successes` be. None
/// unless a plane parts them. Both are within a few units of zero.
Cuts failing_edge(const Matrix& successes, const Matrix& failures);

}  // namespace pfcore
