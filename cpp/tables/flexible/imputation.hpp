// Fills in missing columns under a flexible density, by importance sampling from its conditional.
#pragma once

#include "base/thread_pool.hpp"
#include "tables/flexible/flexible.hpp"

namespace pfcore {

/// The last columns of rows whose first columns are `known`: their conditional means, or with
/// `drawn` a draw of them. The rejection sampler's proposal is a Student t mixture, whose
/// conditionals have a closed form. Draws from those are weighted by their chance of acceptance.
Matrix impute(const FlexibleDensity& density, const Matrix& known, bool drawn, const Random& random,
              ThreadPool& pool);

}  // namespace pfcore
