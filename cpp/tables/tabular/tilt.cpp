#include "tables/tabular/tilt.hpp"

#include <algorithm>
#include <cmath>

#include "base/float_product.hpp"
#include "tables/margin/splines.hpp"

namespace pfcore {
namespace {

constexpr Index kTiltBlock = 256;
/// A fixed number of partial sums keeps the bits the same for any number of threads.
constexpr int kTiltParts = 8;

/// Calls visit(part, first column, columns) for blocks of a table's columns.
template <class Visit>
void for_each_tilt_block(Index columns, ThreadPool& pool, const Visit& visit) {
  pool.for_each(columns > kTiltBlock ? kTiltParts : 1, [&](int part, int /*worker*/) {
    for (Index first = part * kTiltBlock; first < columns; first += kTiltParts * kTiltBlock) {
      pool.poll();
      visit(part, first, std::min(kTiltBlock, columns - first));
    }
  });
}

void add_feature(const Feature& feature, double place, float* to) {
  const Index i = interval_of(feature.knots, place);
  const double along = (place - feature.knots[i]) / (feature.knots[i + 1] - feature.knots[i]);
  const double rise = feature.values[i + 1] - feature.values[i];
  to[feature.slots[i]] +=
      static_cast<float>(feature.values[i] + std::clamp(along, 0.0, 1.0) * rise);
}

}  // namespace

FloatMatrix feature_table(const std::vector<Feature>& features, const Vector& centre,
                          const RowMatrix& known, const RowMatrix& gaps, ThreadPool& pool) {
  for (const Feature& each : features) {
    const auto count = static_cast<Index>(each.slots.size());
    require(each.column >= 0 && each.column < known.cols() && count > 0 &&
                each.knots.size() == count + 1 && each.values.size() == count + 1 &&
                std::all_of(each.slots.begin(), each.slots.end(),
                            [&](int slot) { return slot >= 0 && slot < centre.size(); }),
            "a feature does not match the table");
  }
  Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic> gap_rows(known.cols(), known.rows());
  Index next = 0;
  for (Index k = 0; k < known.size(); ++k) gap_rows(k) = std::isnan(known.data()[k]) ? next++ : -1;
  require(next == gaps.rows(), "each gap needs a row of draws");
  const Index draws = gaps.cols();
  FloatMatrix table(centre.size(), known.rows() * draws);
  for_each_tilt_block(table.cols(), pool, [&](int /*part*/, Index first, Index count) {
    FloatVector shared(centre.size());
    for (Index from = first; from < first + count;) {
      const Index row = from / draws;
      const Index end = std::min(first + count, (row + 1) * draws);
      shared = -centre.cast<float>();
      shared[0] = 1;
      for (const Feature& each : features) {
        if (gap_rows(each.column, row) < 0)
          add_feature(each, known(row, each.column), shared.data());
      }
      table.middleCols(from, end - from).colwise() = shared;
      for (const Feature& each : features) {
        const Index gap = gap_rows(each.column, row);
        for (Index k = from; gap >= 0 && k < end; ++k)
          add_feature(each, gaps(gap, k - row * draws), table.col(k).data());
      }
      from = end;
    }
  });
  return table;
}

Vector quadratic_forms(const FloatTable& table, const FloatMatrix& form, ThreadPool& pool) {
  require(form.rows() == table.rows() && form.cols() == table.rows(),
          "the tilt must have a row and a column for each feature");
  Vector forms(table.cols());
  for_each_tilt_block(table.cols(), pool, [&](int /*part*/, Index first, Index count) {
    FloatMatrix images = FloatMatrix::Zero(table.rows(), count);
    add_float_product(form, table.middleCols(first, count), images.data());
    for (Index k = 0; k < count; ++k)
      forms[first + k] = images.col(k).dot(table.col(first + k)) / 2;
  });
  return forms;
}

Matrix weighted_products(const FloatTable& table, const FloatVector& weights, ThreadPool& pool) {
  require(weights.size() == table.cols(), "each column of the table needs a weight");
  const Index size = table.rows();
  std::vector<Matrix> parts(kTiltParts, Matrix::Zero(size, size));
  for_each_tilt_block(table.cols(), pool, [&](int part, Index first, Index count) {
    const auto block = table.middleCols(first, count);
    const FloatMatrix weighted = block * weights.segment(first, count).asDiagonal();
    FloatMatrix sums = FloatMatrix::Zero(size, size);
    add_float_product(weighted, block.transpose(), sums.data(), true);
    parts[part] += sums.cast<double>();
  });
  for (int part = 1; part < kTiltParts; ++part) parts[0] += parts[part];
  return parts[0].selfadjointView<Eigen::Lower>();
}

}  // namespace pfcore
