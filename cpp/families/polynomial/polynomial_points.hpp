// A polynomial family's measure on a list of points. The kernels recompute the potentials faster
// than a table of them could be read, so only the points are stored.
#pragma once

#include <algorithm>

#include "families/polynomial/polynomial_program.hpp"
#include "maxent/point_measure.hpp"

namespace pfcore {

class PolynomialPoints : public PointMeasure {
 public:
  /// `points` has a row for each point. `program` must outlive this measure.
  PolynomialPoints(const PolynomialProgram& program, const Matrix& points);

  /// With more points than this, `products` uses a weighted subsample, unless DistinctProducts
  /// suits the family.
  static Index most_multiplied(Index size) {
    return std::max<Index>(32 * size, 4'000'000'000 / (size * size));
  }

  Vector energies(const Vector& alpha, ThreadPool& pool) override;
  Vector sums(const Vector& weights, ThreadPool& pool) override;
  Matrix products(const Vector& weights, const Vector& centre, ThreadPool& pool) override;
  /// A tiny, distant mass can inflate a variance without limit, and any error would then look
  /// small. So each standard deviation is capped at ten times its potential's typical size.
  Vector variances(ThreadPool& pool) override;

 private:
  const double* round(Index index) const { return rounds_.col(index).data(); }
  /// With zeros for the points that fill the last round.
  Vector padded(const Vector& weights) const;

  /// A subsample of at most about `count` points. `weights` is changed to keep sums unbiased.
  Matrix selection(Index count, Vector& weights) const;
  Matrix all_products(const Vector& weights, const Vector& centre, ThreadPool& pool) const;

  const PolynomialProgram& program_;
  Index count_;
  /// A column for each round of kChains points, as the kernels take it.
  Matrix rounds_;
};

}  // namespace pfcore
