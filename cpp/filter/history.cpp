#include "filter/history.hpp"

#include "base/weights.hpp"

namespace pfcore {

void History::record(const std::vector<int>& parents, const Vector& values, const Vector& weights,
                     const Vector& dampings, Index evaluations) {
  const std::vector<int> order = ranking(values);
  const double middle =
      values[order[(order.size() - 1) / 2]] / 2 + values[order[order.size() / 2]] / 2;
  rows_.insert(rows_.end(), {values[order[0]], middle, effective_sample_size(weights),
                             dampings[order[0]], static_cast<double>(evaluations)});
  lineage_.emplace_back(values.size(), 2)
      << Eigen::Map<const Eigen::VectorXi>(parents.data(), values.size()).cast<double>(),
      values;
}

RowMatrix History::table() const {
  return Eigen::Map<const RowMatrix>(rows_.data(), steps(), kColumns);
}

void History::transfer(const Fields& io) {
  io.list("lineage", lineage_, [](const Fields& item, Matrix& descent) {
    item("each", descent, Fields::kAny, 2);
    item.expect(descent.rows() > 0);
  });
  Vector rows = vector_of(rows_);
  io("table", rows, kColumns * steps());
  rows_.assign(rows.begin(), rows.end());
}

}  // namespace pfcore
