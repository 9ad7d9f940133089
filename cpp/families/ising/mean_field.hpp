// Foresees the modes that a step may give an Ising model, by the mean-field approximation.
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

}  // namespace pfcore
