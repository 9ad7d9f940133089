// A few combinations of many outputs, which keep most of what they say of the parameters.
#pragma once

#include <utility>

#include "base/types.hpp"

namespace pfcore {

/// The rows that equal an earlier row, each with that one.
std::vector<std::pair<Index, Index>> replicate_pairs(const Matrix& parameters);

/// At most `most` columns: the directions along which the outputs' mean moves with the parameters;
/// those along which their noise is correlated; and the logarithm of the size of the rest, which
/// shows the level of the noise. The rows are as for `summaries_of`, in units of the noise.
///
/// Second comes the information, in nats, that replicates clearly show to be in that rest.
std::pair<Matrix, double> reduced_outputs(const Matrix& parameters, const Matrix& outputs,
                                          Index near, Index most);

}  // namespace pfcore
