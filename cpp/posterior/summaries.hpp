// What the models are fitted to in place of a simulator's own outputs.
//
// Any map of the outputs gives a valid posterior, if the observed ones go through it too. This one
// makes them continuous, about linear with even noise, and few.
#pragma once

#include "base/random.hpp"
#include "base/thread_pool.hpp"
#include "base/types.hpp"

namespace pfcore {

struct Summaries {
  Matrix rows;
  /// How far each near simulation's outputs are from the observed ones, before any reduction.
  Vector distances;
  /// In nats: about how much replicates clearly show a reduction to have left out.
  double lost = 0;
};

/// The first row of `outputs` is the observed one, and the next go with the rows of `parameters`.
/// The map is suited to the first `near` of those. Any further rows are those again, with less
/// noise. The result has none for them, and may have no columns.
Summaries summaries_of(const Matrix& parameters, Matrix outputs, Index near, Random random,
                       ThreadPool& pool);

}  // namespace pfcore
