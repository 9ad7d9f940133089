#include "estimator/chains/tempered.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "estimator/accumulator.hpp"
#include "estimator/chains/tempering.hpp"

namespace pfcore {
namespace {

/// Independent runs of tempering. The number is fixed, so that the bits do not depend on the
/// threads.
constexpr int kRuns = 4;
constexpr int kLanes = kRuns * kChains;
constexpr double kCostOfSwap = 40;
constexpr int kBlockRounds = Accumulator::kCapacity;

struct TemperingRun {
  Matrix sums;
  Box visited;
  std::pair<double, double> log_ratio;
  double sweeps = 0;
  double swaps = 0;
};

/// The autocorrelation time, in rounds, of the slowest variable or square of one.
double autocorrelation_time(Tempering& tempering, ThreadPool& pool) {
  const Matrix& x = tempering.coldest().positions();
  const Eigen::RowVectorXd centre = x.colwise().mean();
  Eigen::ArrayXXd values(kChains, 2 * x.cols());
  for (int rounds = 256;; rounds *= 4) {
    Eigen::ArrayXXd means = Eigen::ArrayXXd::Zero(values.rows(), values.cols());
    Eigen::ArrayXXd squares = means;
    for (int round = 0; round < rounds; ++round) {
      pool.poll();
      tempering.advance(1, nullptr);
      values << x.rowwise() - centre, (x.rowwise() - centre).cwiseAbs2();
      means += values / rounds;
      squares += values.square() / rounds;
    }
    const Eigen::ArrayXXd grand = means.colwise().mean().square();
    const Eigen::ArrayXXd between = means.square().colwise().mean() - grand;
    const Eigen::ArrayXXd total = squares.colwise().mean() - grand;
    const double time = rounds * (between / (total + 1e-9 * grand + 1e-300)).maxCoeff();
    if (time < rounds / 8.0 || rounds >= 4096) return std::max(time, 1.0);
  }
}

}  // namespace

double TemperedSample::r_hat(const Vector& variances) const {
  const Eigen::ArrayXd between = kLanes * standard_error.array().square();
  const double share = (between / variances.array().max(1e-300)).maxCoeff();
  return std::max(1.0, std::sqrt((1 - kLanes / count) / std::max(1 - share, 1e-6)));
}

TemperedSample sample_tempered(const Target& target, const Vector& alpha, double count,
                               int exchanges, Random random, ThreadPool& pool) {
  const auto blocks = static_cast<Index>(std::ceil(count / (kLanes * kBlockRounds)));
  const Index rounds = blocks * kBlockRounds;
  const Index kept_rounds = std::min(rounds, (target.draws_to_keep() + kLanes - 1) / kLanes);
  const Index spacing = rounds / kept_rounds;
  TemperedSample sample;
  sample.count = static_cast<double>(rounds * kLanes);
  sample.kept.resize(kept_rounds * kLanes, target.dim());

  std::vector<TemperingRun> runs(kRuns);
  pool.for_each(kRuns, [&](int index, int /*worker*/) {
    Tempering tempering(target, alpha, random.fork(index), pool);
    const Matrix& x = tempering.coldest().positions();
    TemperingRun& run = runs[index];
    run.sums.setZero(kChains, target.size());
    run.visited = {x.colwise().minCoeff(), x.colwise().maxCoeff()};
    Matrix draws(kChains, kBlockRounds * target.dim());
    Index kept = 0;
    for (Index first = 0; first < rounds; first += kBlockRounds) {
      pool.poll();
      tempering.advance(kBlockRounds, draws.data());
      tempering.coldest().add_potentials(draws.data(), kBlockRounds, run.sums);
      run.visited.lower = run.visited.lower.cwiseMin(x.colwise().minCoeff().transpose());
      run.visited.upper = run.visited.upper.cwiseMax(x.colwise().maxCoeff().transpose());
      for (; kept < kept_rounds && kept * spacing < first + kBlockRounds; ++kept) {
        sample.kept.middleRows(kept * kLanes + index * kChains, kChains) =
            draws.middleCols((kept * spacing - first) * target.dim(), target.dim());
      }
    }
    while (tempering.exchanges() < exchanges) {
      pool.poll();
      tempering.exchange();
    }
    run.log_ratio = tempering.log_ratio();
    run.sweeps = tempering.sweeps();
    run.swaps = static_cast<double>(tempering.exchanges() * tempering.size());
  });

  Matrix means(kLanes, target.size());
  sample.visited = runs[0].visited;
  sample.log_z = target.reference_log_z();
  for (int index = 0; index < kRuns; ++index) {
    const TemperingRun& run = runs[index];
    means.middleRows(index * kChains, kChains) = run.sums / static_cast<double>(rounds);
    sample.visited = {sample.visited.lower.cwiseMin(run.visited.lower),
                      sample.visited.upper.cwiseMax(run.visited.upper)};
    sample.log_z += run.log_ratio.first / kRuns;
    sample.log_z_error = std::hypot(sample.log_z_error, std::sqrt(run.log_ratio.second) / kRuns);
    sample.cost += kChains * (run.sweeps * target.cost_per_sweep() + run.swaps * kCostOfSwap);
  }
  sample.moments = means.colwise().mean();
  sample.noise =
      (means.rowwise() - sample.moments.transpose()) / std::sqrt(kLanes * (kLanes - 1.0));
  sample.standard_error = sample.noise.colwise().norm();
  return sample;
}

RowMatrix thinned_draws(const Target& target, const Vector& alpha, Index count, Random random,
                        ThreadPool& pool) {
  RowMatrix draws(count, target.dim());
  const Index batches = (count + kChains - 1) / kChains;
  pool.for_each(static_cast<int>(std::min<Index>(kRuns, batches)), [&](int index, int /*worker*/) {
    Tempering tempering(target, alpha, random.fork(index), pool);
    const double spacing = 3 * autocorrelation_time(tempering, pool);
    for (Index batch = index; batch < batches; batch += kRuns) {
      for (int done = 0; done < spacing; done += 2) {
        pool.poll();
        tempering.advance(2, nullptr);
      }
      const Index rows = std::min<Index>(kChains, count - batch * kChains);
      draws.middleRows(batch * kChains, rows) = tempering.coldest().positions().topRows(rows);
    }
  });
  return draws;
}

}  // namespace pfcore
