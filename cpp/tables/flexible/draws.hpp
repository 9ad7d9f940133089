// Flexible's rejection sampler, and Monte Carlo log Z. No result depends on the number of threads.
#pragma once

#include "base/thread_pool.hpp"
#include "tables/flexible/flexible.hpp"

namespace pfcore {

struct Normalisation {
  double log_z = 0;
  double log_z_error = 0;
  double entropy = 0;
};

/// Draws until log Z has the standard error `aim`, or `most_draws` are spent.
Normalisation normalise(const FlexibleDensity& density, double aim, double most_draws,
                        const Random& random, ThreadPool& pool);

/// At least `count` of the rows that `sample` proposes. A last column has their acceptance chances.
Matrix proposals_with_chances(const FlexibleDensity& density, Index count, const Random& random,
                              ThreadPool& pool);

/// Exact, independent draws.
Matrix sample(const FlexibleDensity& density, Index count, const Random& random, ThreadPool& pool);

}  // namespace pfcore
