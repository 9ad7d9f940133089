// A measure on the rows of a caller's table, for reweighting them (entropy balancing). The table is
// never copied. The potentials are its columns, as `(column - centre) / scale`.
#pragma once

#include <optional>
#include <vector>

#include "families/rows/capped_weights.hpp"
#include "maxent/measure.hpp"

namespace pfcore {

/// A caller's column of numbers, in any layout.
using Column = Eigen::Map<const Vector, 0, Eigen::InnerStride<>>;

/// A column of categories, each of which has an indicator as a potential.
struct CategoryColumn {
  /// For each row, its category or -1.
  Eigen::Map<const Eigen::VectorXi> codes;
  /// For each category, its place among the potentials, or -1 to leave it out.
  std::vector<Index> places;

  Index place_of(Index row) const { return codes[row] < 0 ? -1 : places[codes[row]]; }
};

class RowMeasure : public Measure {
 public:
  /// `log_weights` may be empty, for equal weights. Each row's share stays between `least` and
  /// `most` times its initial share. The columns take the places that the factors leave, in order.
  RowMeasure(std::vector<Column> columns, Vector centre, Vector scale, Vector log_weights,
             double least = 0, double most = kInfinity, std::vector<CategoryColumn> factors = {});

  double tilt(const Vector& alpha, ThreadPool& pool) override;
  Vector moments(ThreadPool& pool) override;
  Matrix covariance(ThreadPool& pool) override;
  double least_entropy() const override { return least_entropy_; }

  /// Each row's share of the weight at the present tilt.
  const Vector& shares() const { return shares_; }

 private:
  /// Calls visit(part, first row, rows, whether it ends the part) for each block of rows.
  template <class Visit>
  void for_each_block(ThreadPool& pool, const Visit& visit) const;
  void sum_products(ThreadPool& pool);
  /// Weighted sums of the potentials' products, with a last row and column for the constant.
  Matrix products_of_columns(const Vector& weights, ThreadPool& pool) const;
  void add_products_of_factors(const Vector& weights, Matrix& total, ThreadPool& pool) const;
  Vector means(ThreadPool& pool) const;
  auto standard(std::size_t column, Index first, Index rows) const {
    const Index k = column_places_[column];
    return (columns_[column].segment(first, rows).array() - centre_[k]) * (1 / scale_[k]);
  }

  std::vector<Column> columns_;
  std::vector<CategoryColumn> factors_;
  std::vector<Index> column_places_;
  std::vector<Index> factor_places_;
  Vector centre_;
  Vector scale_;
  Vector log_weights_;
  double least_entropy_;
  std::optional<CappedWeights> caps_;

  Vector alpha_;
  double log_z_ = 0;
  Vector shares_;
  /// Empty until they are asked for at this tilt.
  Vector moments_;
  Matrix covariance_;
};

}  // namespace pfcore
