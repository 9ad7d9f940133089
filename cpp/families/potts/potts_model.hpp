// A Potts model in single precision, and Gibbs chains on it.
//
// With x as indicators of its levels, log p(x) = fields . x + (x - shares)' couplings (x - shares)
// / 2 and a constant. The shares are near the means of x, so the fields alone give nearly the right
// ones.
#pragma once

#include "base/random.hpp"
#include "families/potts/levels.hpp"

namespace pfcore {

class PottsModel {
 public:
  /// With no couplings, and fields that give the `shares`.
  PottsModel(Levels levels, const FloatVector& shares);

  const Levels& levels() const { return levels_; }
  const FloatVector& shares() const { return shares_; }
  /// Symmetric, and zero within a column.
  auto couplings() { return padded_.topLeftCorner(levels_.size(), levels_.size()); }
  auto couplings() const { return padded_.topLeftCorner(levels_.size(), levels_.size()); }
  /// Less the couplings times the shares. Whoever changes the couplings renews it.
  FloatVector offsets;
  FloatVector fields;

  /// For each row, each level's log probability given the other columns, up to a constant for its
  /// column. A gap adds nothing.
  FloatMatrix local_fields(const Codes& codes, ThreadPool& pool) const;

  /// One sweep for each of the `powers`, which multiply the couplings. Only the cells that are not
  /// zero in `free` move, or all if it is empty. Returns each chain's log weight for annealed
  /// importance sampling (Neal, 2001), from the first power to the last.
  Vector sweep(Codes& codes, const Codes& free, const Vector& powers, Random random,
               ThreadPool& pool) const;

 private:
  class Batch;

  Levels levels_;
  FloatVector shares_;
  /// As PottsTables needs.
  FloatMatrix padded_;
};

}  // namespace pfcore
