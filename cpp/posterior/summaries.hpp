// What the models are fitted to in place of a simulator's own outputs.
//
// Any map of the outputs gives a valid posterior, if the observed ones go through it too. This one
// makes them continuous, about linear with even noise, and few.
#pragma once

#include "base/random.hpp"
#include "base/thread_pool.hpp"
#include "base/types.hpp"

namespace pfcore {

/// The first row of `outputs` is the observed one, and the others go with the rows of `parameters`.
/// The map is suited to the first `near` of those. The result may have no columns.
Matrix summaries_of(const Matrix& parameters, Matrix outputs, Index near, Random random,
                    ThreadPool& pool);

}  // namespace pfcore
