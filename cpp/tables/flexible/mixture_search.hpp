#pragma once

#include "base/cross_validation.hpp"
#include "base/thread_pool.hpp"
#include "mixture/em_fit.hpp"
#include "tables/flexible/flexible.hpp"

namespace pfcore {

/// Rows with their scores. The weights add up to the observations that the rows are worth.
struct WeightedRows {
  ScoredRows rows;
  Vector weights;
};

/// Rows split for cross-validation.
struct RowFolds {
  std::vector<WeightedRows> training;
  std::vector<WeightedRows> test;
  /// The share of the margins' product in every potential.
  double floor;

  RowFolds(const std::vector<Margin>& margins, const Matrix& rows, const Vector& weights);
};

/// A bounded potential, shaped several times on the training rows of each fold.
struct MixtureCandidate {
  Coordinates coordinates;
  Index components;
  Smoothing smoothing;
  /// Those of fold f are at f, f + kFolds, and so on.
  std::vector<Clusters> fits;
  /// The potential's mean over rows that did not shape it.
  double held_out;

  /// The mean of one fold's shapings.
  Dependence of_fold(int fold, double floor) const;
  /// The mean of all shapings, once they have seen `rows` too.
  Dependence refitted(const WeightedRows& rows, double floor, ThreadPool& pool) const;
};

/// Candidates of ever more bumps, until more stop paying or would take too long. `optimism` is how
/// much the margins flatter the mean log-likelihood of these rows.
std::vector<MixtureCandidate> search_mixtures(const RowFolds& folds, double optimism,
                                              const Random& random, ThreadPool& pool);

/// About the arithmetic that one bump does on one row.
inline double component_work(Index dim) { return static_cast<double>(dim * dim + 40); }

}  // namespace pfcore
