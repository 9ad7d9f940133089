// Dimension reduction: a few combinations of many outputs that keep most of their information.
#pragma once

#include <utility>

#include "base/types.hpp"

namespace pfcore {

/// The pairs (first, later) of indices of equal rows. If those are few, the closest neighbours are
/// added, whose outputs differ by their noise and a little more.
std::vector<std::pair<Index, Index>> replicate_pairs(const Matrix& parameters);

/// At most `most` columns: the directions along which the outputs' mean moves with the parameters;
/// those along which their noise is correlated; and the logarithm of the size of the rest, which
/// shows the level of the noise. The rows are as for `summaries_of`, in units of the noise.
///
/// Also returns a lower bound, from replicates, on the nats of information left in that rest.
std::pair<Matrix, double> reduced_outputs(const Matrix& parameters, const Matrix& outputs,
                                          Index near, Index most);

}  // namespace pfcore
