// Exact sums over every way to fill a row's gaps, in double precision.
#pragma once

#include "families/potts/levels.hpp"

namespace pfcore {

struct PottsSums {
  /// For each row: the log of the sum of exp(fields . x + x' couplings x / 2).
  Vector log_masses;
  /// The rows' expected pairs of levels, times their weights. Empty if no weights were given.
  Matrix pairs;
};

/// A row of gaps alone gives log Z and the model's own moments.
PottsSums sum_over_gaps(const Levels& levels, const Vector& fields, const Matrix& couplings,
                        const Codes& codes, const Vector& weights, ThreadPool& pool);

}  // namespace pfcore
