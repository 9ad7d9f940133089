// The sums behind the tilt of a table's model: a factor exp(f' A f / 2) on its density, where f
// holds a constant and some features of the row. The right A matches the rows' means of f f'.
#pragma once

#include <vector>

#include "base/thread_pool.hpp"
#include "base/types.hpp"

namespace pfcore {

/// A function of one column's latent value, which is linear between knots and flat beyond them.
/// Between knots i and i + 1 it goes into entry `slots[i]` of f, so it can give dummies too.
struct Feature {
  Index column;
  Vector knots;
  Vector values;
  std::vector<int> slots;
};

using FloatTable = Eigen::Ref<const FloatMatrix>;

/// f less `centre`, in a column for each draw of each row. `known` has NaN for the gaps, and `gaps`
/// has a row of draws for each of them, in reading order.
FloatMatrix feature_table(const std::vector<Feature>& features, const Vector& centre,
                          const RowMatrix& known, const RowMatrix& gaps, ThreadPool& pool);

/// f' A f / 2 for each column f of the table.
Vector quadratic_forms(const FloatTable& table, const FloatMatrix& form, ThreadPool& pool);

/// The weighted sum of f f'.
Matrix weighted_products(const FloatTable& table, const FloatVector& weights, ThreadPool& pool);

}  // namespace pfcore
