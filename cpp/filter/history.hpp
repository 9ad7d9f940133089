#pragma once

#include <vector>

#include "base/archive.hpp"

namespace pfcore {

/// What each step of a run saw.
class History {
 public:
  /// `parents` are places in the population of the step before.
  void record(const std::vector<int>& parents, const Vector& values, const Vector& weights,
              const Vector& dampings, Index evaluations);

  int steps() const { return static_cast<int>(lineage_.size()); }

  /// A row for each step: the best value, which is the paper's observation y; the median value; the
  /// effective sample size; the best particle's damping; and the evaluations so far.
  RowMatrix table() const;

  /// For each step, a row for each particle: its parent, and its value.
  const std::vector<Matrix>& lineage() const { return lineage_; }

  void save(Archive& archive) const;
  static History restored(const Archive& archive);

 private:
  static constexpr Index kColumns = 5;

  std::vector<double> rows_;
  std::vector<Matrix> lineage_;
};

}  // namespace pfcore
