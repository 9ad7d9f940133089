// Finds modes of a discrete family that tempered chains have missed.
//
// Where the distribution changes abruptly with temperature, a mode far from the usual states can
// hold most of the mass and yet never be reached. Chains that start far away fall into it at once.
// Independent variables with their frequencies then weigh it, by importance sampling.
#pragma once

#include <optional>

#include "maxent/target.hpp"

namespace pfcore {

struct FarStates {
  /// Around the modes that few of the known draws are in.
  Draws draws;
  /// The greatest share of the mass in a mode that the known draws plainly lack.
  double missing = 0;
};

/// Nothing, if the target has no levels or the far chains all come back to the `known` draws.
std::optional<FarStates> far_states(const Target& target, const Vector& alpha, double log_z,
                                    const Matrix& known, Random random);

}  // namespace pfcore
