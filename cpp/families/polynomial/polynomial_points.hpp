#pragma once

#include <algorithm>

#include "families/polynomial/polynomial_program.hpp"
#include "maxent/point_measure.hpp"

namespace pfcore {

/// Points of a polynomial family. Its kernels make the potentials faster than a table of them could
/// be read, so only the points are kept.
class PolynomialPoints : public PointMeasure {
 public:
  /// `points` has a row for each. `program` must outlive them.
  PolynomialPoints(const PolynomialProgram& program, const Matrix& points);

  /// Beyond this many points, the products of a family that lacks some monomials are estimated from
  /// a weighted selection of them.
  static Index most_multiplied(Index size) {
    return std::max<Index>(32 * size, 4'000'000'000 / (size * size));
  }

  Vector energies(const Vector& alpha, ThreadPool& pool) override;
  Vector sums(const Vector& weights, ThreadPool& pool) override;
  Matrix products(const Vector& weights, const Vector& centre, ThreadPool& pool) override;
  /// A far speck of mass can inflate a variance without limit, and any error would then look small.
  /// So none counts as more than that of ten times its potential's typical size.
  Vector variances(ThreadPool& pool) override;

 private:
  const double* round(Index index) const { return rounds_.col(index).data(); }
  /// With zeros for the points that fill the last round.
  Vector padded(const Vector& weights) const;

  /// At most about `count` of the points, with `weights` changed to keep sums right on average.
  Matrix selection(Index count, Vector& weights) const;
  Matrix all_products(const Vector& weights, const Vector& centre, ThreadPool& pool) const;

  const PolynomialProgram& program_;
  Index count_;
  /// A column for each round of kChains points, as the kernels take it.
  Matrix rounds_;
};

}  // namespace pfcore
