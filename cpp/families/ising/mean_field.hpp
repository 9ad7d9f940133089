// Finds modes of an Ising model that the chains have missed, by the mean-field approximation.
//
// With sparse, correlated data, a small step of the multipliers can move most of the mass to a mode
// of mostly active spins, which no chain has visited.
#pragma once

#include <optional>

#include "base/random.hpp"
#include "maxent/draws.hpp"

namespace pfcore {

/// About `count` states along a path from the spins' `usual` means to the opposite signs. Nothing
/// if those means are near zero.
std::optional<Draws> rare_states(const Vector& alpha, const Vector& usual, Index count,
                                 Random random);

/// Whether a mean-field solution with more than `share` of the mass is missing from `draws`.
bool lacks_mean_field_mode(const Vector& alpha, double log_z, double share, const Matrix& draws);

}  // namespace pfcore
