// Fits a mixture of latent Gaussians to a mixed table, by expectation-maximisation (EM).
#pragma once

#include "mixture/em_fit.hpp"
#include "tables/tabular/latent_mixture.hpp"

namespace pfcore {

/// The rows to fit, in random order.
struct MixedRows {
  Cells cells;
  /// They add up to the effective sample size.
  Vector weights;
  /// Axes with narrow cells come first, which suits assumed-density filtering.
  std::vector<Index> order;
  /// For each label, the shares of its categories.
  std::vector<Vector> label_shares;
};

/// One component's sufficient statistics: weighted sums over its rows.
struct LatentSums {
  double count = 0;
  Vector first;
  Matrix second;
  std::vector<Vector> labels;
};

using LatentClusters = std::vector<LatentSums>;

struct LatentSmoothing {
  /// As for Flexible's components, except that the degrees of freedom play no part here.
  Smoothing shape{3, 0.3, 1, 8};
  /// Shrinkage towards the whole table, in rows: for the Gaussians, and for each label.
  double widening = 0.03;
  Vector label_priors;
};

/// Initial latent values: a cell's mean, and for a gap its conditional mean under one Gaussian. A
/// cluster in which some column is always missing cannot improve on that guess.
struct LatentStarts {
  Matrix places;
  /// For each axis, the variance with which its gaps start.
  Vector gap_variances;
};
LatentStarts starting_places(const MixedRows& rows, Index count, ThreadPool& pool);

/// Puts the `chosen` rows in at most `count` clusters. Each call weighs the columns differently.
LatentClusters seeded_latent_clusters(const MixedRows& rows, const LatentStarts& starts,
                                      const std::vector<Index>& chosen, Index count, Random random);

/// Appends the components, with shares that add up to `share`.
void add_components(std::vector<LatentComponent>& components, const LatentClusters& clusters,
                    const MixedRows& rows, const LatentSmoothing& smoothing, double share);

/// A component of independent columns, with half a row's share. It keeps every row possible.
LatentComponent latent_floor(const MixedRows& rows);

void refine(LatentClusters& clusters, const MixedRows& rows, const std::vector<Index>& chosen,
            LatentSmoothing smoothing, int steps, Random random, ThreadPool& pool);

}  // namespace pfcore
