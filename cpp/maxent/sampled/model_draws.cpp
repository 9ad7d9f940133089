#include "maxent/sampled/model_draws.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "base/statistics.hpp"
#include "maxent/sampled/rounds.hpp"

namespace pfcore {
namespace {

constexpr Index kBatch = 4096;

struct Weighted {
  Matrix points;
  Vector log_weights;
};

Weighted weighted_batch(const Target& target, const Vector& alpha, const ProposalMixture& mixture,
                        Random random) {
  Weighted batch{mixture.draw(kBatch, random), {}};
  if (batch.points.rows() == 0) return batch;
  ThreadPool alone;
  const std::unique_ptr<PointMeasure> measure = target.measure_on(batch.points);
  batch.log_weights =
      measure->log_weights() - measure->energies(alpha, alone) - mixture.log_density(batch.points);
  return batch;
}

/// A draw of weight w is taken w / envelope times on average, which is unbiased for any envelope.
/// The envelope is raised until about one draw in a thousand is a repeat, unless that is too slow.
double log_envelope(Vector log_weights) {
  constexpr double kShareOfRepeats = 1e-3;
  constexpr double kMostTrialsForOne = 200;
  const double log_total = normalise_masses(log_weights, kernels_for());
  require(std::isfinite(log_total), "the density has no mass that a sampler can find");
  const Eigen::ArrayXd weights = log_weights * static_cast<double>(log_weights.size());
  double envelope = 1;
  while (envelope < kMostTrialsForOne && (weights - envelope).max(0.0).mean() > kShareOfRepeats)
    envelope *= 1.1;
  return log_total + std::log(envelope / static_cast<double>(weights.size()));
}

std::optional<ProposalMixture> adapt(const Target& target, const Vector& alpha, Random random,
                                     ThreadPool& pool) {
  constexpr int kRounds = 4;
  constexpr int kSearchEffort = 8;
  if (!SamplingRounds::suits_a_mixture(target)) return std::nullopt;
  const Likelihood likelihood{Vector::Zero(alpha.size()), Box::whole_space(alpha.size()), {}};
  const Tolerance tolerance;
  Work work{pool, kInfinity};
  DrawPool draws(target);
  SamplingRounds rounds(target, likelihood, tolerance, draws, work);
  Iterate iterate{alpha};
  for (int round = 0; round < kRounds; ++round) {
    // The chains' first draws weigh narrow modes wrongly, so they soon leave the pool.
    rounds.explore(iterate, round == 0 ? 1 : 2, random.fork(round).fork(0));
    rounds.search(iterate, kSearchEffort, random.fork(round).fork(1));
  }
  return rounds.mixture_at(iterate, rounds.test_at(alpha), random.fork(kRounds));
}

}  // namespace

RowMatrix model_draws(const Target& target, const Vector& alpha, Index count, Random random,
                      ThreadPool& pool) {
  constexpr int kBatchesAtOnce = 8;
  const std::optional<ProposalMixture> mixture =
      count > 0 ? adapt(target, alpha, random.fork(0), pool) : std::nullopt;
  if (!mixture) return thinned_draws(target, alpha, count, random, pool);
  RowMatrix draws(count, target.dim());
  std::vector<Weighted> batches(kBatchesAtOnce);
  double envelope = 0;
  for (Index done = 0, turn = 1; done < count; ++turn) {
    Random own = random.fork(turn);
    pool.for_each(kBatchesAtOnce, [&](int k, int /*worker*/) {
      batches[k] = weighted_batch(target, alpha, *mixture, own.fork(k));
    });
    Weighted all;
    for (const Weighted& batch : batches) {
      append_rows(all.points, batch.points, kBatch * kBatchesAtOnce);
      all.log_weights.conservativeResize(all.points.rows());
      all.log_weights.tail(batch.points.rows()) = batch.log_weights;
    }
    if (turn == 1) envelope = log_envelope(all.log_weights);
    std::vector<Index> taken;
    for (Index row = 0; row < all.points.rows(); ++row) {
      const double copies = std::exp(std::min(all.log_weights[row] - envelope, std::log(kBatch)));
      taken.insert(taken.end(), static_cast<std::size_t>(copies + own.uniform()), row);
    }
    // A mixture draws one component after another, so the order is shuffled.
    for (auto left = static_cast<int>(taken.size()); left > 0 && done < count; --left) {
      std::swap(taken[own.below(left)], taken[left - 1]);
      draws.row(done++) = all.points.row(taken[left - 1]);
    }
  }
  return draws;
}

}  // namespace pfcore
