// The levels of a choice are in no order, and each is plausible at its own values of the other
// parameters. One polynomial cannot follow them all.
#include <map>

#include "base/statistics.hpp"
#include "posterior/output_model.hpp"

namespace pfcore {
namespace {

using Groups = std::map<double, std::vector<Index>>;

Groups rows_by_level(const Vector& values) {
  Groups groups;
  for (Index i = 0; i < values.size(); ++i) groups[std::round(values[i])].push_back(i);
  return groups;
}

Matrix without_column(const Matrix& rows, Index column) {
  return side_by_side(rows.leftCols(column), rows.rightCols(rows.cols() - column - 1));
}

class LevelModel : public OutputModel {
 public:
  LevelModel(const Training& training, Index axis, Shapes& shapes, Random random, ThreadPool& pool)
      : axis_(axis) {
    const Matrix others = without_column(training.parameters, axis);
    for (const auto& [level, rows] : rows_by_level(training.parameters.col(axis))) {
      models_[level] = fit_regression_model(
          {rows_of(others, rows), rows_of(training.outputs, rows), training.thorough}, shapes,
          random, pool);
    }
  }

  explicit LevelModel(Reader& reader) : axis_(reader.length()) {
    for (Index left = reader.length(); left > 0; --left) {
      const double level = reader.number();
      models_[level] = read_model(reader);
    }
  }

  void write(Writer& writer) const override {
    writer.number(kLevels);
    writer.number(static_cast<double>(axis_));
    writer.number(static_cast<double>(models_.size()));
    for (const auto& [level, model] : models_) {
      writer.number(level);
      model->write(writer);
    }
  }

  Vector log_density(const Matrix& parameters, const Matrix& outputs) const override {
    const Matrix others = without_column(parameters, axis_);
    Vector logs = Vector::Constant(parameters.rows(), kLeastLogDensity);
    for (const auto& [level, rows] : rows_by_level(parameters.col(axis_))) {
      if (const auto own = models_.find(level); own != models_.end())
        logs(rows) = own->second->log_density(rows_of(others, rows), rows_of(outputs, rows));
    }
    return logs;
  }

 private:
  Index axis_;
  std::map<double, std::unique_ptr<OutputModel>> models_;
};

}  // namespace

Index choice_axis(const Matrix& parameters, const Mask& whole) {
  constexpr std::size_t kMostLevels = 10;
  const auto enough = [&](const auto& group) {
    return static_cast<Index>(group.second.size()) >= 8 * (parameters.cols() + 1);
  };
  for (Index axis = 0; axis < whole.size() && whole.size() > 1; ++axis) {
    const Groups groups = whole[axis] ? rows_by_level(parameters.col(axis)) : Groups();
    if (groups.size() > 1 && groups.size() <= kMostLevels &&
        std::all_of(groups.begin(), groups.end(), enough))
      return axis;
  }
  return -1;
}

ModelFitter level_by_level(Index axis) {
  return [axis](const Training& training, Shapes& shapes, Random random, ThreadPool& pool) {
    return std::make_unique<LevelModel>(training, axis, shapes, random, pool);
  };
}

std::unique_ptr<OutputModel> read_model(Reader& reader) {
  const Index kind = reader.count(OutputModel::kLevels);
  if (kind == OutputModel::kLevels) return std::make_unique<LevelModel>(reader);
  if (kind == OutputModel::kPooled) return read_pooled_model(reader);
  if (kind == OutputModel::kTrees) return read_tree_model(reader);
  return kind == OutputModel::kMixture ? read_mixture_model(reader) : read_regression_model(reader);
}

}  // namespace pfcore
