#include "tables/margin/weighted_column.hpp"

#include "tables/margin/splines.hpp"

namespace pfcore {

SortedColumn::SortedColumn(const WeightedColumn& column)
    : values_(column.values.size()),
      below_(Vector::Zero(values_.size() + 1)),
      count_(column.count) {
  Index next = 0;
  for (const int row : ranking(column.values)) {
    values_[next] = column.values[row];
    below_[next + 1] = below_[next] + column.weights[row];
    ++next;
  }
  below_ /= double{below_[next]};
}

// The offset keeps rounding in the sums from deciding between two rows of equal weight.
double SortedColumn::quantile(double share) const {
  return values_[interval_of(below_, share + 1e-10)];
}

double SortedColumn::share_below(double x) const {
  return below_[std::lower_bound(values_.data(), values_.data() + values_.size(), x) -
                values_.data()];
}

}  // namespace pfcore
