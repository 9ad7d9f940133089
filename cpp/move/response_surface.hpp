#pragma once

#include "move/move.hpp"
#include "problem/function_problem.hpp"

namespace pfcore {

/// Sharpens a noisy minimum by regression, which averages over every evaluation nearby.
///
/// A step samples `count` points in the ellipsoid whose axes are the columns of the particle's
/// `shape`, fits a quadratic to each output, and moves to the model's minimum within the ellipsoid.
/// The ellipsoid grows until the model's misfit shows above the noise. `stalls` counts the steps in
/// a row that found no gain clear of the noise.
void step_on_response_surface(FunctionProblem& problem, Particle& particle, Index count,
                              Random random);

}  // namespace pfcore
