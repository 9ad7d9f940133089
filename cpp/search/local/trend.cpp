#include "search/local/trend.hpp"

#include <utility>

#include "base/statistics.hpp"

namespace pfcore {

void Trend::add(const Log& log, const Ids& ids, Index least_stretch) {
  // A stretch's share of the run so far. Also the least fall that counts, in standard deviations.
  constexpr double kShare = 0.135;
  constexpr Index kLongestStretch = 2000;  // The test's cost grows as its square.
  later_.insert(later_.end(), ids.begin(), ids.end());
  seen_ += static_cast<Index>(ids.size());
  const auto stretch = static_cast<Index>(kShare * static_cast<double>(seen_));
  const auto count = static_cast<Index>(later_.size());
  if (count < std::max(least_stretch, std::min(stretch, kLongestStretch))) return;

  Vector later = log.values(later_);
  if (!earlier_.empty()) {
    const Vector earlier = log.values(earlier_);
    const double least = std::max(1.0, kShare * std::sqrt(static_cast<double>(count) / 2));
    flat_stretches_ = mann_whitney_z(earlier, later) > least ? 0 : flat_stretches_ + 1;
    tested_ = true;
  }
  later = later.array().isFinite().select(later, median(later)).eval();
  heaviness_ =
      std::sqrt(column_variances(later)[0]) / robust_deviation(later.array() - median(later));
  earlier_ = std::exchange(later_, {});
}

void Trend::transfer(const Fields& io) {
  io("earlier", earlier_);
  io("later", later_);
  io("seen", seen_);
  io("flat_stretches", flat_stretches_);
  io("tested", tested_);
  io("heaviness", heaviness_);
}

}  // namespace pfcore
