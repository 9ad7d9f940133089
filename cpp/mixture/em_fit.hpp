#pragma once

#include "mixture/student_mixture.hpp"

// Placing and shaping bumps on rows, by expectation and maximisation.
namespace pfcore {

/// Some rows in one kind of coordinates.
struct EmRows {
  Points points;
  /// They add up to the observations that the rows are worth.
  Vector weights;
  /// The log density that the floor gives each row, so that an outlier pulls at no bump.
  Vector log_floors;
};

/// What a bump's rows say of it.
struct Cluster {
  double count;
  Vector centre;
  Matrix scatter;
};

struct Clusters {
  std::vector<Cluster> each;
  /// Of the bumps that weighed the rows.
  int degrees;
};

/// How clusters become bumps.
struct Smoothing {
  /// The rows' worth of the clusters' mean scatter that joins each, and of its diagonal alone.
  double pooling;
  double rounding;
  /// Multiplies every scale matrix.
  double inflation;
  int degrees;
};

struct Seeding {
  std::vector<Index> seeds;
  /// For each row, the index of its nearest seed.
  std::vector<Index> nearest;
};

/// Rows of `places` that are far apart, by k-means++ (Arthur and Vassilvitskii, 2007).
Seeding spread_seeds(const Matrix& places, const Vector& weights, Index count, Random& random);

/// At most `count` clusters around such seeds. `places` has a row for each of `rows`.
Clusters seeded_clusters(const EmRows& rows, const Matrix& places, Index count, int degrees,
                         Random random);

StudentMixture mixture_of(const Clusters& clusters, const Smoothing& smoothing);

/// Shares out the rows among the clusters' bumps and measures them again, `steps` times.
void refine(Clusters& clusters, const EmRows& rows, Smoothing smoothing, int steps);

/// Seeds at most `count` bumps on rows of equal weight, and refines them.
StudentMixture fitted_mixture(const Matrix& rows, Index count, const Smoothing& smoothing,
                              int steps, Random random);

}  // namespace pfcore
