#pragma once

#include "maxent/target.hpp"

namespace pfcore {

/// Draws from one member of a family that pass for independent, one a row.
///
/// They come from the kind of sampler that checks a fit, so they give its narrow modes the same
/// weights: by rejection from an adapted mixture, or else far apart in tempered chains.
RowMatrix model_draws(const Target& target, const Vector& alpha, Index count, Random random,
                      ThreadPool& pool);

}  // namespace pfcore
