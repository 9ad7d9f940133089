// Sums of the products of pairs of potentials, for a family with every monomial up to its degree.
// Each distinct product is summed only once.
#pragma once

#include <vector>

#include "base/thread_pool.hpp"
#include "families/polynomial/polynomial.hpp"
#include "kernels/dispatch.hpp"

namespace pfcore {

/// Most products are equal: the 122,000 pairs of a quartic in 8 variables make 12,870 monomials. A
/// monomial is written as a sorted list of variables, padded at the front with a variable 0 that
/// stands for 1. Each distinct product is then one list followed by another that starts no lower
/// than the first ends. In a suitable order, those pairs fill a staircase-shaped part of a matrix.
class DistinctProducts {
 public:
  static bool suit(const Polynomial& family);

  explicit DistinctProducts(const Polynomial& family);

  /// The weighted sum of the products of the potentials less `centre`. `rounds` has a column for
  /// each round of points, and a multiple of kStairRounds of them.
  Matrix sum(const Matrix& rounds, const Vector& weights, const Vector& centre,
             ThreadPool& pool) const;

 private:
  int dim_;
  std::vector<int> earlier_;
  std::vector<int> axis_;
  std::vector<int> right_rows_;
  std::vector<int> widths_;
  /// Where the kernel puts the product of two potentials. The last row and column are for 1.
  IntMatrix places_;
};

}  // namespace pfcore
