#include "filter/history.hpp"

#include "filter/weights.hpp"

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

void History::save(Archive& archive) const {
  Writer out(archive, "history");
  out.number(steps());
  for (const double value : rows_) out.number(value);
  for (const Matrix& descent : lineage_) out.matrix(descent);
}

History History::restored(const Archive& archive) {
  Reader in(archive, "history");
  History history;
  history.lineage_.resize(in.length());
  history.rows_.resize(kColumns * history.lineage_.size());
  for (double& value : history.rows_) value = in.number();
  for (Matrix& descent : history.lineage_) {
    descent = in.matrix();
    in.expect(descent.cols() == 2 && descent.rows() > 0);
  }
  return history;
}

}  // namespace pfcore
