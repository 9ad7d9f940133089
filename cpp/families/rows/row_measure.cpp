#include "families/rows/row_measure.hpp"

#include <memory>
#include <utility>

#include "maxent/table_measure.hpp"

namespace pfcore {
namespace {

constexpr Index kTableRows = Index{Accumulator::kCapacity} * kChains;
/// A fixed number of parts, so that rounding does not depend on the number of threads.
constexpr int kParts = 16;

}  // namespace

RowMeasure::RowMeasure(std::vector<Column> columns, Vector centre, Vector scale, Vector log_weights,
                       double least, double most)
    : columns_(std::move(columns)),
      centre_(std::move(centre)),
      scale_(std::move(scale)),
      log_weights_(std::move(log_weights)),
      least_entropy_(log_weights_.size() > 0 ? least_log_weight(log_weights_) : 0) {
  const auto size = static_cast<Index>(columns_.size());
  require(size > 0 && centre_.size() == size && scale_.size() == size,
          "each column needs a centre and a scale");
  const Index count = columns_[0].size();
  for (const Column& column : columns_) require(column.size() == count, "columns differ in length");
  require(count > 0 && (log_weights_.size() == 0 || log_weights_.size() == count),
          "there must be one weight for each row");
  shares_.setZero(count);
  if (least > 0 || most < kInfinity) {
    least_entropy_ =
        std::max(least_entropy_, caps_.emplace(log_weights_, count, least, most).least_entropy());
  }
}

template <class Visit>
void RowMeasure::for_each_block(ThreadPool& pool, const Visit& visit) const {
  const Index blocks = (shares_.size() + kTableRows - 1) / kTableRows;
  pool.for_each(kParts, [&](int part, int /*worker*/) {
    const Index end = blocks * (part + 1) / kParts;
    for (Index block = blocks * part / kParts; block < end; ++block) {
      pool.poll();
      const Index first = block * kTableRows;
      visit(part, first, std::min(kTableRows, shares_.size() - first), block + 1 == end);
    }
  });
}

double RowMeasure::tilt(const Vector& alpha, ThreadPool& pool) {
  require(alpha.size() == scale_.size(), "alpha must have one entry for each column");
  if (alpha_.size() > 0 && alpha == alpha_) return log_z_;
  alpha_.resize(0);
  moments_.resize(0);
  const Vector slopes = alpha.cwiseQuotient(scale_);
  for_each_block(pool, [&](int /*part*/, Index first, Index rows, bool /*last*/) {
    auto masses = shares_.segment(first, rows);
    masses.setZero();
    if (log_weights_.size() > 0 && !caps_) masses = log_weights_.segment(first, rows);
    for (Index k = 0; k < slopes.size(); ++k) {
      if (slopes[k] != 0)
        masses.array() -= slopes[k] * (columns_[k].segment(first, rows).array() - centre_[k]);
    }
  });
  log_z_ = caps_ ? caps_->normalise(shares_) : normalise_masses(shares_, kernels_for());
  alpha_ = alpha;
  return log_z_;
}

// An extra column of the weights' square roots gives the means along with the products.
void RowMeasure::sum_products(ThreadPool& pool) {
  const Index size = scale_.size();
  std::vector<std::unique_ptr<Accumulator>> accumulators(kParts);
  std::vector<Matrix> sums(kParts);
  const Vector& weights = caps_ ? caps_->curvatures() : shares_;
  Matrix capped_means = Matrix::Zero(size, kParts);
  for_each_block(pool, [&](int part, Index first, Index rows, bool last) {
    std::unique_ptr<Accumulator>& accumulator = accumulators[part];
    if (!accumulator) {
      accumulator = std::make_unique<Accumulator>(static_cast<int>(size + 1));
      accumulator->reset(kernels_for().full, Vector::Zero(size + 1));
    }
    const Block block = accumulator->block(Accumulator::kCapacity);
    Eigen::Map<Matrix> table(static_cast<double*>(block.values), kTableRows, size + 1);
    auto roots = table.col(size).head(rows).array();
    roots = weights.segment(first, rows).array().sqrt();
    for (Index k = 0; k < size; ++k) {
      table.col(k).head(rows) =
          (columns_[k].segment(first, rows).array() - centre_[k]) * (1 / scale_[k]) * roots;
      if (!caps_) continue;
      capped_means(k, part) += ((columns_[k].segment(first, rows).array() - centre_[k]) *
                                shares_.segment(first, rows).array())
                                   .sum();
    }
    table.bottomRows(kTableRows - rows).setZero();
    accumulator->add_products(block);
    if (!last) return;
    sums[part] = accumulator->products();
    accumulator.reset();
  });
  Matrix total = Matrix::Zero(size + 1, size + 1);
  for (const Matrix& sum : sums) {
    if (sum.size() > 0) total += sum;
  }
  moments_ = total.col(size).head(size);
  covariance_ = total.topLeftCorner(size, size) -
                moments_ * moments_.transpose() / (caps_ ? total(size, size) : 1);
  if (caps_) moments_ = capped_means.rowwise().sum().cwiseQuotient(scale_);
}

Vector RowMeasure::moments(ThreadPool& pool) {
  if (moments_.size() == 0) sum_products(pool);
  return moments_;
}

Matrix RowMeasure::covariance(ThreadPool& pool) {
  if (moments_.size() == 0) sum_products(pool);
  return covariance_;
}

}  // namespace pfcore
