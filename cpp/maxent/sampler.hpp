// The interface to kChains independent Markov chains on one member of a family.
#pragma once

#include "base/random.hpp"
#include "base/thread_pool.hpp"
#include "base/types.hpp"
#include "kernels/dispatch.hpp"

namespace pfcore {

class Sampler {
 public:
  virtual ~Sampler() = default;

  /// The number of potentials.
  virtual int size() const = 0;

  /// Resumes from `warm_start`, or scatters the chains over the support if its size is wrong.
  virtual void restart(const Vector& alpha, const Vector& warm_start, Random random) = 0;
  virtual void save(Vector& warm_start) const = 0;
  /// Runs until the chains have forgotten their start, or for about `max_sweeps`.
  virtual void burn_in(int max_sweeps, ThreadPool& pool) = 0;

  /// Stores each sweep in `draws`, [round][variable][chain], unless that is null.
  virtual void advance(int rounds, double* draws) = 0;
  /// A row for each chain.
  virtual Matrix& positions() = 0;

  /// The kernels for the precision, single or double, of this sampler's blocks.
  virtual const Kernels& kernels() const = 0;
  /// Fills the block with the potentials of its rounds of draws, less `shift`.
  virtual void potentials(const double* draws, const Vector& shift, const Block& block) = 0;
};

/// Rounds of draws as a table with a row for each draw.
inline Matrix stacked(const double* draws, Index rounds, Index dim) {
  Matrix points(rounds * kChains, dim);
  for (Index round = 0; round < rounds; ++round) {
    points.middleRows(round * kChains, kChains) =
        Eigen::Map<const Matrix>(draws + round * dim * kChains, kChains, dim);
  }
  return points;
}

/// A block of doubles, seen as a table of the potentials of stacked draws.
inline Eigen::Map<Matrix> as_table(const Block& block) {
  return {static_cast<double*>(block.values), Index{block.rounds} * kChains, block.size};
}

/// Adds a table of the potentials of stacked draws to `sums`, a row for each chain.
inline void add_by_chain(const Matrix& table, Matrix& sums) {
  for (Index first = 0; first < table.rows(); first += kChains) {
    sums += table.middleRows(first, kChains);
  }
}

}  // namespace pfcore
