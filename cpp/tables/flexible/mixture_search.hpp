// Cross-validated search over Student t mixtures, which become Flexible's dependence potentials.
#pragma once

#include "base/cross_validation.hpp"
#include "base/thread_pool.hpp"
#include "mixture/em_fit.hpp"
#include "tables/flexible/flexible.hpp"

namespace pfcore {

/// The weights add up to the effective sample size.
struct WeightedRows {
  ScoredRows rows;
  Vector weights;
};

struct RowFolds {
  std::vector<WeightedRows> training;
  std::vector<WeightedRows> test;
  /// The share of the margins' product in every potential.
  double floor;

  RowFolds(const std::vector<Margin>& margins, const Matrix& rows, const Vector& weights);
};

/// A dependence potential, fitted by EM several times on the training rows of each fold.
struct MixtureCandidate {
  Coordinates coordinates;
  Index components;
  Smoothing smoothing;
  /// The fits of fold f are at f, f + kFolds, and so on.
  std::vector<Clusters> fits;
  /// The potential's mean over held-out rows.
  double held_out;

  /// The average of one fold's fits.
  Dependence of_fold(int fold, double floor) const;
  /// The average of all the fits, after a few more EM steps on `rows`.
  Dependence refitted(const WeightedRows& rows, double floor, ThreadPool& pool) const;
};

/// Doubles the components until the held-out score stalls or the work is too great. `optimism` is
/// the upward bias of the margins' mean log-likelihood, from being fitted to these rows.
std::vector<MixtureCandidate> search_mixtures(const RowFolds& folds, double optimism,
                                              const Random& random, ThreadPool& pool);

/// Roughly the arithmetic for one component on one row.
inline double component_work(Index dim) { return static_cast<double>(dim * dim + 40); }

}  // namespace pfcore
