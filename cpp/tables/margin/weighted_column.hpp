// A weighted column of a table, with its empirical distribution function and quantiles.
#pragma once

#include "base/types.hpp"

namespace pfcore {

/// The rows are in random order.
struct WeightedColumn {
  Vector values;
  Vector weights;
  /// The effective sample size.
  double count;
};

class SortedColumn {
 public:
  explicit SortedColumn(const WeightedColumn& column);

  const Vector& values() const { return values_; }
  double count() const { return count_; }
  double quantile(double share) const;
  double between(double lower, double upper) const { return quantile(upper) - quantile(lower); }
  double share_below(double x) const;
  /// The weighted mean of a function of the values.
  template <class Function>
  double mean(const Function& function) const {
    double sum = 0;
    for (Index i = 0; i < values_.size(); ++i)
      sum += (below_[i + 1] - below_[i]) * function(values_[i]);
    return sum;
  }

 private:
  Vector values_;
  /// The cumulative weights, from 0 to 1.
  Vector below_;
  double count_;
};

}  // namespace pfcore
