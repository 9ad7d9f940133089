// A measure that stores every point's potentials in a table.
#pragma once

#include "maxent/accumulator.hpp"
#include "maxent/point_measure.hpp"

namespace pfcore {

/// The least of the log weights that are not minus infinity.
double least_log_weight(const Vector& log_weights);

class TableMeasure : public PointMeasure {
 public:
  /// `potentials` has a row for each point.
  TableMeasure(Matrix potentials, Vector log_weights);

  Vector energies(const Vector& alpha, ThreadPool& pool) override;
  Vector sums(const Vector& weights, ThreadPool& pool) override;
  Matrix products(const Vector& weights, const Vector& centre, ThreadPool& pool) override;
  Vector variances(ThreadPool& pool) override;
  Vector newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                     ThreadPool& pool) override;
  double least_entropy() const override { return least_log_weight(log_weights()); }

 private:
  Matrix potentials_;
};

}  // namespace pfcore
