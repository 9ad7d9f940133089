// Fitting a Student t mixture to weighted rows by expectation-maximisation (EM).
#pragma once

#include "mixture/student_mixture.hpp"

namespace pfcore {

struct EmRows {
  Points points;
  /// These add up to the effective number of observations.
  Vector weights;
  /// Each row's log density under a fixed background, so that outliers pull on no component.
  Vector log_floors;
};

/// The weighted count, mean and covariance of the rows that belong to one component.
struct Cluster {
  double count;
  Vector centre;
  Matrix scatter;
};

struct Clusters {
  std::vector<Cluster> each;
  /// The degrees of freedom of the components that weighted the rows.
  int degrees;
};

/// The regularisation that turns clusters into components.
struct Smoothing {
  /// Pseudo-counts that shrink each scatter towards the clusters' mean scatter, and its diagonal.
  double pooling;
  double diagonal_shrinkage;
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

/// At most `count` clusters around k-means++ seeds. `places` has a row for each of `rows`.
Clusters seeded_clusters(const EmRows& rows, const Matrix& places, Index count, int degrees,
                         Random random);

StudentMixture mixture_of(const Clusters& clusters, const Smoothing& smoothing);

/// Takes `steps` EM steps.
void refine(Clusters& clusters, const EmRows& rows, Smoothing smoothing, int steps);

/// Seeds at most `count` components on rows of equal weight, and refines them by EM.
StudentMixture fitted_mixture(const Matrix& rows, Index count, const Smoothing& smoothing,
                              int steps, Random random);

}  // namespace pfcore
