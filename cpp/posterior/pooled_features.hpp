// Statistics that pool a simulation's outputs, as though they were a sample, pairs or a series.
// They show what no linear combination does: extremes, spreads and correlations.
#pragma once

#include "base/types.hpp"

namespace pfcore {

/// A column for each feature, and a row for each simulation.
struct PooledFeatures {
  /// The sizes of the residuals.
  Matrix scatters;
  Matrix others;
};

/// The first row of `outputs` is the observed one,
/// and the next ones were simulated at the `scores`, which are standardised parameters.
PooledFeatures pooled_features(const Matrix& outputs, const Matrix& scores);

/// In robust units of the `near` rows after the first, and with the tails drawn in.
Matrix tamed(Matrix features, Index near);

}  // namespace pfcore
