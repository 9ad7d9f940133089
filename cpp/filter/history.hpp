// The record of a run: summary statistics and the particles' ancestry at each step.
#pragma once

#include <vector>

#include "base/fields.hpp"

namespace pfcore {

class History {
 public:
  /// `parents` are indices into the previous step's population.
  void record(const std::vector<int>& parents, const Vector& values, const Vector& weights,
              const Vector& dampings, Index evaluations);

  int steps() const { return static_cast<int>(lineage_.size()); }

  /// Up to the end of the last step.
  Index evaluations() const { return rows_.empty() ? 0 : static_cast<Index>(rows_.back()); }
  /// A row for each step: the best value, which is the paper's observation y; the median value; the
  /// effective sample size; the best particle's damping; and the evaluations so far.
  RowMatrix table() const;

  /// For each step, a row for each particle: its parent, and its value.
  const std::vector<Matrix>& lineage() const { return lineage_; }

  void transfer(const Fields& io);

 private:
  static constexpr Index kColumns = 5;

  std::vector<double> rows_;
  std::vector<Matrix> lineage_;
};

}  // namespace pfcore
