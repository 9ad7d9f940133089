// Nearly independent draws from one member of a family, one a row.
#pragma once

#include "maxent/target.hpp"

namespace pfcore {

/// Uses the kind of sampler that checks a fit, so that narrow modes get the same weights as there:
/// rejection from an adapted mixture, or else thinned tempered chains.
RowMatrix model_draws(const Target& target, const Vector& alpha, Index count, Random random,
                      ThreadPool& pool);

}  // namespace pfcore
