#pragma once

#include <functional>

#include "base/types.hpp"

namespace pfcore {

using Mask = Eigen::Array<bool, Eigen::Dynamic, 1>;

/// What the user has said of the variables, beyond their bounds.
struct Restrictions {
  /// The variables that take only whole numbers. Their bounds are whole.
  Mask whole;
  /// Those that are already the logarithms of the user's own.
  Mask logarithmic;
  /// A row of constraints for each row of points; none may be above zero. It may be empty.
  std::function<RowMatrix(const RowMatrix&)> excess;
  /// A point that is known to be allowed, once one has been found.
  Vector anchor;

  Vector rounded(const Vector& x) const { return whole.select(x.array().round(), x); }
  /// For each row, whether it meets the constraints.
  Mask met_by(const RowMatrix& points) const {
    if (!excess || points.rows() == 0) return Mask::Constant(points.rows(), true);
    return (excess(points).array() <= 0).rowwise().all();
  }
};

}  // namespace pfcore
