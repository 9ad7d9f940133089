#include "maxent/chains/mcmc.hpp"

#include <algorithm>
#include <utility>

namespace pfcore {

McmcEstimator::McmcEstimator(std::unique_ptr<Sampler> chains)
    : chains_(std::move(chains)),
      accumulator_(chains_->size()),
      draws_(Accumulator::kCapacity * chains_->positions().size()),
      shift_(chains_->size()),
      first_sums_(kChains, chains_->size()) {}

void McmcEstimator::estimate(const Vector& alpha, Index n_samples, Random random,
                             Vector& warm_start, Estimate& result, ThreadPool& pool) {
  constexpr int kColdSweeps = 2000;
  const Index rounds = std::max<Index>(2, (n_samples + kChains - 1) / kChains);
  const bool cold = warm_start.size() == 0;
  chains_->restart(alpha, warm_start, random);
  chains_->burn_in(
      cold ? kColdSweeps : static_cast<int>(std::clamp<Index>(rounds / 6, 24, kColdSweeps)), pool);
  centre_on_chains();

  for (Index done = 0; done < rounds; done += Accumulator::kCapacity) {
    pool.poll();
    const Block block = accumulator_.block(
        static_cast<int>(std::min<Index>(Accumulator::kCapacity, rounds - done)));
    chains_->advance(block.rounds, draws_.data());
    chains_->potentials(draws_.data(), shift_, block);
    accumulator_.add(block);
  }
  accumulator_.finish(result);
  chains_->save(warm_start);
}

void McmcEstimator::centre_on_chains() {
  const Kernels& kernels = chains_->kernels();
  const Block block = accumulator_.block(1);
  shift_.setZero();
  first_sums_.setZero();
  chains_->potentials(chains_->positions().data(), shift_, block);
  kernels.add_sums(block, first_sums_.data());
  shift_ = first_sums_.colwise().mean();
  accumulator_.reset(kernels, shift_);
}

}  // namespace pfcore
