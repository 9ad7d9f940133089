#pragma once

#include <optional>

#include "base/random.hpp"
#include "maxent/draws.hpp"

// The search for hidden mass in an Ising model, by the mean-field approximation. With sparse,
// correlated data a small step can raise a mode of mostly active spins from nothing to most of the
// mass, and chains have none of its states until it is too late.
namespace pfcore {

/// About `count` states on the way from the `usual` means of the spins to their opposites. Nothing
/// where the spins have no usual side.
std::optional<Draws> rare_states(const Vector& alpha, const Vector& usual, Index count,
                                 Random random);

/// Whether a mean-field solution with more than `share` of the mass is missing from `draws`.
bool lacks_mean_field_mode(const Vector& alpha, double log_z, double share, const Matrix& draws);

}  // namespace pfcore
