// What held-out simulations show of an ensemble.
//
// A simulation's outputs give a posterior over any group of parameters that includes its own. If
// the model is right, its own are a draw from that, however many parameters there are.
#include "base/statistics.hpp"
#include "posterior/ensemble.hpp"
#include "posterior/reduction.hpp"

namespace pfcore {

// No noise has more entropy than independent Gaussians of the same variances. So a model that
// predicts worse than those Gaussians is mistaking some of the parameters' effect for noise.
static double shortfall(const Training& all, const Vector& log_densities) {
  Vector squares = Vector::Zero(all.outputs.cols());
  double cross_entropy = 0;
  double pairs = 0;
  for (const auto& [first, second] :
       replicate_pairs(all.parameters.topRows(log_densities.size()))) {
    squares += (all.outputs.row(first) - all.outputs.row(second)).cwiseAbs2();
    cross_entropy -= (log_densities[first] + log_densities[second]) / 2;
    ++pairs;
  }
  const double most_entropy = (1 + (kPi / pairs * squares.array()).log()).sum() / 2;
  const double error = std::sqrt(static_cast<double>(squares.size()) / pairs);
  return std::max(cross_entropy / pairs - most_entropy - 2 * error, 0.0);
}

Ensemble::Rivals Ensemble::rivals_of(Index row, Index group) const {
  const Index fold = row % kFolds;
  const Index count = (near_ - fold + kFolds - 1) / kFolds;
  const Index size = std::min(group, count);
  const Index first = std::min(row / kFolds / size * size, count - size);
  Matrix parameters = all_.parameters(Eigen::seqN(first * kFolds + fold, size, kFolds), Eigen::all);
  Eigen::ArrayXd logs = log_density(fold, parameters, all_.outputs.row(row).replicate(size, 1));
  logs -= logs.maxCoeff();
  return {std::move(parameters), logs - std::log(logs.exp().sum()), row / kFolds - first};
}

double Ensemble::information(ThreadPool& pool) const {
  constexpr Index kMostRows = 100;
  constexpr Index kGroup = 50;
  // In nats. One wild simulation must not decide.
  constexpr double kMostLoss = 5;
  Vector gains(std::min(near_ / kFolds, all_.thorough ? 4 * kMostRows : kMostRows));
  pool.for_each(static_cast<int>(gains.size()), [&](int k, int /*worker*/) {
    const Rivals rivals = rivals_of(k * kFolds, kGroup);
    gains[k] =
        rivals.log_chances[rivals.own] + std::log(static_cast<double>(rivals.log_chances.size()));
  });
  return gains.cwiseMax(-kMostLoss).mean();
}

Checks Ensemble::checks(ThreadPool& pool) const {
  constexpr Index kMostTested = 600;
  constexpr Index kMostNeighbours = 100;
  // The mass below a simulation's own in each parameter, and then the mass that is likelier.
  const auto ranks_of = [&](const std::vector<int>& rows, Index group) {
    Matrix ranks(rows.size(), all_.parameters.cols() + 1);
    pool.for_each(static_cast<int>(rows.size()), [&](int i, int /*worker*/) {
      const auto [parameters, logs, own] = rivals_of(rows[i], group);
      const Eigen::ArrayXXd keys = side_by_side(parameters, -logs.matrix());
      const Eigen::ArrayXd chances = logs.exp();
      Random random(i);
      for (Index k = 0; k < keys.cols(); ++k)
        ranks(i, k) =
            (keys.col(k) < keys(own, k)).select(chances, 0).sum() + random.uniform() * chances[own];
    });
    return ranks;
  };
  Checks checks;
  checks.log_densities.resize(near_);
  for (Index fold = 0; fold < kFolds; ++fold) {
    const auto rows = Eigen::seq(fold, near_ - 1, kFolds);
    checks.log_densities(rows) =
        log_density(fold, all_.parameters(rows, Eigen::all), all_.outputs(rows, Eigen::all));
  }
  checks.shortfall = shortfall(all_, checks.log_densities);
  checks.tested = std::min(near_, kMostTested);
  std::vector<int> rows = ranking(Vector::LinSpaced(checks.tested, 0, 1));
  checks.missed = (ranks_of(rows, 25).rightCols(1).array() > 0.9).count();
  rows = ranking(
      (all_.outputs.topRows(near_).rowwise() - observed_.transpose()).rowwise().squaredNorm());
  rows.resize(std::min(kMostNeighbours, near_ / 2));
  checks.nearby_ranks = ranks_of(rows, 200).leftCols(all_.parameters.cols());
  return checks;
}

}  // namespace pfcore
