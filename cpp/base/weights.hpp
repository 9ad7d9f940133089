// Particle weights from objective values, and their effective sample size.
#pragma once

#include "base/types.hpp"

namespace pfcore {

/// Normalised weights, exp(-(value - least value)^2 / (2 noise^2)). A failed value weighs nothing,
/// unless all failed.
Vector gaussian_weights(const Vector& values, double noise);

/// Normalised weights that fall linearly with rank, to nothing at the middle of the population.
Vector ranking_weights(const Vector& values);

inline double effective_sample_size(const Vector& weights) { return 1 / weights.squaredNorm(); }

}  // namespace pfcore
