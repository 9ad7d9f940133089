// Fitting a mixture of latent Gaussians to a mixed table, by expectation and maximisation (EM).
#pragma once

#include "mixture/em_fit.hpp"
#include "tables/tabular/latent_mixture.hpp"

namespace pfcore {

/// The rows to fit, in random order.
struct MixedRows {
  Cells cells;
  /// They add up to the observations that the rows are worth.
  Vector weights;
  /// Axes with narrow cells come first, which suits assumed-density filtering.
  std::vector<Index> order;
  /// For each label, the shares of its categories.
  std::vector<Vector> label_shares;
};

/// The weighted sums of one component's rows.
struct LatentSums {
  double count = 0;
  Vector first;
  Matrix second;
  std::vector<Vector> labels;
};

using LatentClusters = std::vector<LatentSums>;

struct LatentSmoothing {
  /// As for Flexible's bumps, whose degrees of freedom play no part here.
  Smoothing shape{3, 0.3, 1, 8};
  /// The rows' worth of the whole table that joins each component: for its axes, and each label.
  double widening = 0.03;
  Vector label_priors;
};

/// A first guess at each row's place on the axes: a cell's middle, and for a gap its mean under one
/// Gaussian. A cluster in which some column is always missing can learn no better than that.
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

/// Independent columns, with half a row's share. It keeps every row possible.
LatentComponent latent_floor(const MixedRows& rows);

void refine(LatentClusters& clusters, const MixedRows& rows, const std::vector<Index>& chosen,
            LatentSmoothing smoothing, int steps, Random random, ThreadPool& pool);

}  // namespace pfcore
