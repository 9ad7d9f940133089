#include "tables/flexible/draws.hpp"

namespace pfcore {
namespace {

constexpr int kDrawsInBatch = 512;
constexpr int kBatchesInRound = 16;

/// Rejection from a fitted density passes far more than one proposal in this many.
constexpr Index kHopeless = 10'000;

}  // namespace

Normalisation normalise(const FlexibleDensity& density, double aim, double most_draws,
                        const Random& random, ThreadPool& pool) {
  Normalisation result;
  if (density.dependences.empty()) {
    for (const Margin& margin : density.margins) result.entropy += margin.expectations().first;
    return result;
  }
  // Sums of the acceptances, of their squares, and of their products with the log heights.
  Vector totals = Vector::Zero(3);
  for (int round = 0;; ++round) {
    Matrix sums = Matrix::Zero(3, kBatchesInRound);
    pool.for_each(kBatchesInRound, [&](int batch, int /*worker*/) {
      pool.poll();
      const Proposals drawn = density.propose(kDrawsInBatch, random.fork(round).fork(batch));
      const Vector chances = density.acceptances(drawn);
      const Vector log_heights = drawn.log_margins + matmul(drawn.potentials, density.strengths);
      for (Index i = 0; i < kDrawsInBatch; ++i) {
        if (chances[i] == 0) continue;
        sums(0, batch) += chances[i];
        sums(1, batch) += square(chances[i]);
        sums(2, batch) += chances[i] * log_heights[i];
      }
    });
    for (int batch = 0; batch < kBatchesInRound; ++batch) totals += sums.col(batch);
    const double count = (round + 1.0) * kBatchesInRound * kDrawsInBatch;
    result.log_z = std::log(totals[0] / count);
    // Allow for one more rejection, since rare ones may not have been seen.
    result.log_z_error =
        std::sqrt(std::max(0.0, totals[1] / square(totals[0]) - 1 / count) + 1 / square(count));
    result.entropy = result.log_z - totals[2] / totals[0];
    if (result.log_z_error <= aim || count >= most_draws) return result;
  }
}

Matrix proposals_with_chances(const FlexibleDensity& density, Index count, const Random& random,
                              ThreadPool& pool) {
  const Index batches = (count + kDrawsInBatch - 1) / kDrawsInBatch;
  Matrix rows(batches * kDrawsInBatch, density.dim() + 1);
  pool.for_each(static_cast<int>(batches), [&](int batch, int /*worker*/) {
    pool.poll();
    const Proposals drawn = density.propose(kDrawsInBatch, random.fork(batch));
    auto block = rows.middleRows(Index{batch} * kDrawsInBatch, kDrawsInBatch);
    block.leftCols(density.dim()) = drawn.rows;
    block.col(density.dim()) = density.acceptances(drawn);
  });
  return rows;
}

Matrix sample(const FlexibleDensity& density, Index count, const Random& random, ThreadPool& pool) {
  Matrix rows(count, density.dim());
  const auto batches = static_cast<int>((count + kDrawsInBatch - 1) / kDrawsInBatch);
  pool.for_each(batches, [&](int batch, int /*worker*/) {
    Random stream = random.fork(batch);
    Index next = Index{batch} * kDrawsInBatch;
    const Index end = std::min(count, next + kDrawsInBatch);
    for (Index proposed = 0; next < end;) {
      pool.poll();
      require(proposed < kHopeless * kDrawsInBatch,
              "the model's density has no mass on its support");
      const Proposals drawn =
          density.propose(std::max<Index>(end - next, kRowMultiple), Random(stream.bits()));
      const Vector chances = density.acceptances(drawn);
      for (Index i = 0; i < chances.size() && next < end; ++i) {
        if (stream.uniform() < chances[i]) rows.row(next++) = drawn.rows.row(i);
      }
      proposed += chances.size();
    }
  });
  return rows;
}

}  // namespace pfcore
