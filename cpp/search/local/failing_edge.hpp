// The edge of the region where a function fails, as a plane found by logistic regression.
#pragma once

#include "search/local/space.hpp"

namespace pfcore {

/// A half-space that excludes the rows of `failures` and keeps those of `successes`; empty unless a
/// plane separates them. All rows must be within a few units of zero.
Cuts failing_edge(const Matrix& successes, const Matrix& failures);

}  // namespace pfcore
