// Rows of categories, and the means of their pairs of levels.
//
// The levels of all the columns are numbered in one run, so a pair of levels is an entry of a
// square matrix. Its diagonal then has each level's own share.
#pragma once

#include "base/thread_pool.hpp"
#include "base/types.hpp"

namespace pfcore {

/// A row for each observation or chain. A gap is -1.
using Codes = Eigen::Matrix<std::int8_t, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

class Levels {
 public:
  explicit Levels(const std::vector<int>& counts);

  int columns() const { return static_cast<int>(first_.size()) - 1; }
  int size() const { return first_.back(); }
  int first(Index column) const { return first_[column]; }
  int count(Index column) const { return first_[column + 1] - first_[column]; }
  const int* firsts() const { return first_.data(); }

  /// Throws unless every code is one of its column's levels, or a gap where `gaps` are allowed.
  void check(const Codes& codes, bool gaps) const;
  /// Adds each row's weight to the pairs of its levels that lie in this column's part of `pairs`.
  void add_pairs(const Codes& codes, const FloatVector& weights, int column,
                 FloatMatrix& pairs) const;

 private:
  std::vector<int> first_{0};
};

/// The weighted sum over the rows, which have no gaps.
FloatMatrix pair_sums(const Levels& levels, const Codes& codes, const FloatVector& weights,
                      ThreadPool& pool);

/// For each row, the total weight of the rows that agree with it in at least `least` columns.
Vector weight_of_similar_rows(const Codes& codes, const Vector& weights, Index least,
                              ThreadPool& pool);

}  // namespace pfcore
