#pragma once

#include "base/types.hpp"

namespace pfcore {

struct WeightedSpins {
  Matrix rows;
  Vector log_weights;
};

/// Adds rare states to `draws` from the model `alpha`, with the weights that keep all of them a
/// sample of that model. They lie on the way from the usual states to their opposites.
///
/// With sparse, correlated data a small step can raise a mode of mostly active spins from nothing
/// to most of the mass. Draws alone have none of its states, so Newton's method would not see it
/// coming.
WeightedSpins with_rare_states(const Matrix& draws, const Vector& alpha);

}  // namespace pfcore
