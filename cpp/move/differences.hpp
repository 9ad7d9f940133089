#pragma once

#include "move/move.hpp"
#include "problem/function_problem.hpp"

namespace pfcore {

/// Fills in the Jacobians of measured particles by differences, with common random numbers.
///
/// Each particle was last measured under its entry of `seeds`. A particle's `memory` holds
/// its step in each variable, which adapts so that the response stands well clear of the noise.
/// `central` differences cost twice as much, and are exact for a quadratic.
void difference_jacobians(FunctionProblem& problem, const std::vector<Particle*>& particles,
                          const std::vector<std::uint64_t>& seeds, bool central, Random random);

/// Fills them in from the user's derivative. A failed one is zero.
void call_jacobians(const FunctionProblem& problem, const std::vector<Particle*>& particles,
                    const std::vector<std::uint64_t>& seeds);

}  // namespace pfcore
