// Cross-validation: splitting rows into folds, and stacking models by their held-out likelihood.
#pragma once

#include <vector>

#include "base/types.hpp"

namespace pfcore {

inline constexpr int kFolds = 5;

/// The indices of the rows that a model is fitted to, and of those that test it.
struct Split {
  std::vector<Index> training;
  std::vector<Index> test;
};

/// Splits the first `rows` rows. The test set is those that `fold_of` puts in `fold`.
template <class FoldOf>
Split split_rows(Index rows, Index fold, const FoldOf& fold_of) {
  Split split;
  for (Index i = 0; i < rows; ++i) (fold_of(i) == fold ? split.test : split.training).push_back(i);
  return split;
}

/// One EM step towards the stacking weights (Yao and others, 2018): the `shares` under which a
/// mixture of models is likeliest on held-out rows. `densities` has a column for each model. The
/// new shares add up to the sum of `row_weights` over `total`.
inline Vector stacking_step(const Matrix& densities, const Vector& shares,
                            const Vector& row_weights, double total) {
  const Vector pulls =
      row_weights.cwiseQuotient(matmul(densities, shares).cwiseMax(1e-300)) / total;
  return shares.cwiseProduct(matmul(densities.transpose(), pulls));
}

}  // namespace pfcore
