#pragma once

#include "base/thread_pool.hpp"
#include "tables/flexible/flexible.hpp"

// What a flexible density gives by Monte Carlo. No result depends on the number of threads.
namespace pfcore {

struct Normalisation {
  double log_z = 0;
  double log_z_error = 0;
  double entropy = 0;
};

/// Draws until log Z has the standard error `aim`, or `most_draws` are spent.
Normalisation normalise(const FlexibleDensity& density, double aim, double most_draws,
                        const Random& random, ThreadPool& pool);

/// At least `count` of the rows that `sample` proposes, with their chances of acceptance last.
Matrix proposals_with_chances(const FlexibleDensity& density, Index count, const Random& random,
                              ThreadPool& pool);

/// Exact and independent.
Matrix sample(const FlexibleDensity& density, Index count, const Random& random, ThreadPool& pool);

}  // namespace pfcore
