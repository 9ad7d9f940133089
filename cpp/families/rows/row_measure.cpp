#include "families/rows/row_measure.hpp"

#include <algorithm>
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
                       double least, double most, std::vector<CategoryColumn> factors)
    : columns_(std::move(columns)),
      factors_(std::move(factors)),
      centre_(std::move(centre)),
      scale_(std::move(scale)),
      log_weights_(std::move(log_weights)),
      least_entropy_(log_weights_.size() > 0 ? least_log_weight(log_weights_) : 0) {
  const Index size = scale_.size();
  require(size > 0 && centre_.size() == size && !(columns_.empty() && factors_.empty()),
          "each column needs a centre and a scale");
  const Index count = columns_.empty() ? factors_[0].codes.size() : columns_[0].size();
  std::vector<bool> taken(size);
  for (const CategoryColumn& factor : factors_) {
    require(factor.codes.size() == count && count > 0 &&
                factor.codes.maxCoeff() < static_cast<Index>(factor.places.size()),
            "a factor does not match the rows");
    for (const Index place : factor.places) {
      require(place < size, "a category has no potential");
      if (place >= 0) taken[place] = true;
    }
  }
  for (Index k = 0; k < size; ++k) (taken[k] ? factor_places_ : column_places_).push_back(k);
  require(column_places_.size() == columns_.size(), "each column needs a centre and a scale");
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
  double offset = 0;
  for (const Index k : factor_places_) offset += slopes[k] * centre_[k];
  for_each_block(pool, [&](int /*part*/, Index first, Index rows, bool /*last*/) {
    auto masses = shares_.segment(first, rows);
    masses.setZero();
    if (log_weights_.size() > 0 && !caps_) masses = log_weights_.segment(first, rows);
    for (std::size_t j = 0; j < columns_.size(); ++j) {
      if (const double own = alpha[column_places_[j]]; own != 0)
        masses.array() -= own * standard(j, first, rows);
    }
    if (offset != 0) masses.array() += offset;
    for (const CategoryColumn& factor : factors_) {
      for (Index i = 0; i < rows; ++i) {
        if (const Index k = factor.place_of(first + i); k >= 0) masses[i] -= slopes[k];
      }
    }
  });
  log_z_ = caps_ ? caps_->normalise(shares_) : normalise_masses(shares_, kernels_for());
  alpha_ = alpha;
  return log_z_;
}

// An extra column of the weights' square roots gives the means along with the products.
Matrix RowMeasure::products_of_columns(const Vector& weights, ThreadPool& pool) const {
  const auto size = static_cast<Index>(columns_.size());
  Matrix total = Matrix::Zero(scale_.size() + 1, scale_.size() + 1);
  if (size == 0) {
    total(scale_.size(), scale_.size()) = weights.sum();
    return total;
  }
  std::vector<std::unique_ptr<Accumulator>> accumulators(kParts);
  std::vector<Matrix> sums(kParts);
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
    for (Index j = 0; j < size; ++j) table.col(j).head(rows) = standard(j, first, rows) * roots;
    table.bottomRows(kTableRows - rows).setZero();
    accumulator->add_products(block);
    if (!last) return;
    sums[part] = accumulator->products();
    accumulator.reset();
  });
  std::vector<Index> places = column_places_;
  places.push_back(scale_.size());
  for (const Matrix& sum : sums) {
    if (sum.size() > 0) total(places, places) += sum;
  }
  return total;
}

// Each task makes the columns of one factor's categories, so no two write to one place.
void RowMeasure::add_products_of_factors(const Vector& weights, Matrix& total,
                                         ThreadPool& pool) const {
  const Index size = scale_.size();
  Matrix raw = Matrix::Zero(size + 1, size + 1);
  pool.for_each(static_cast<int>(factors_.size()), [&](int f, int /*worker*/) {
    for (Index i = 0; i < weights.size(); ++i) {
      if (i % 65536 == 0) pool.poll();
      const Index own = factors_[f].place_of(i);
      if (own < 0) continue;
      double* sums = raw.col(own).data();
      sums[size] += weights[i];
      for (int g = 0; g < f; ++g) {
        if (const Index k = factors_[g].place_of(i); k >= 0) sums[k] += weights[i];
      }
      for (std::size_t j = 0; j < columns_.size(); ++j)
        sums[column_places_[j]] += weights[i] * standard(j, i, 1)[0];
    }
  });
  for (const Index k : factor_places_) raw(k, k) = raw(size, k) / 2;
  total += raw + raw.transpose();
  // From indicators to potentials, on both sides.
  for (const Index k : factor_places_)
    total.col(k) = (total.col(k) - centre_[k] * total.col(size)) / scale_[k];
  for (const Index k : factor_places_)
    total.row(k) = (total.row(k) - centre_[k] * total.row(size)) / scale_[k];
}

Vector RowMeasure::means(ThreadPool& pool) const {
  Matrix parts = Matrix::Zero(scale_.size(), kParts);
  for_each_block(pool, [&](int part, Index first, Index rows, bool /*last*/) {
    for (std::size_t j = 0; j < columns_.size(); ++j)
      parts(column_places_[j], part) +=
          (standard(j, first, rows) * shares_.segment(first, rows).array()).sum();
    for (const CategoryColumn& factor : factors_) {
      for (Index i = first; i < first + rows; ++i) {
        if (const Index k = factor.place_of(i); k >= 0) parts(k, part) += shares_[i];
      }
    }
  });
  Vector sums = parts.rowwise().sum();
  for (const Index k : factor_places_) sums[k] = (sums[k] - centre_[k]) / scale_[k];
  return sums;
}

void RowMeasure::sum_products(ThreadPool& pool) {
  const Index size = scale_.size();
  const Vector& weights = caps_ ? caps_->curvatures() : shares_;
  Matrix total = products_of_columns(weights, pool);
  if (!factors_.empty()) add_products_of_factors(weights, total, pool);
  moments_ = total.col(size).head(size);
  covariance_ = total.topLeftCorner(size, size) -
                moments_ * moments_.transpose() / (caps_ ? total(size, size) : 1);
  if (caps_) moments_ = means(pool);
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
