// A few combinations of many outputs, which keep most of what they say of the parameters.
#pragma once

#include "base/types.hpp"

namespace pfcore {

/// At most `most` columns: the directions along which the outputs' mean moves with the parameters;
/// those along which their noise is correlated; and the logarithm of the size of the rest, which
/// shows the level of the noise. The rows are as for `summaries_of`, in units of the noise.
Matrix reduced_outputs(const Matrix& parameters, const Matrix& outputs, Index near, Index most);

}  // namespace pfcore
