#include "tables/tabular/latent_fit.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
#include <utility>

#include "base/cross_validation.hpp"
#include "base/statistics.hpp"
#include "tables/tuning.hpp"

namespace pfcore {
namespace {

/// Limits on (the arithmetic of one component on one row) * rows * fits of one size: for fitting
/// each fold twice, for the search, and for the last EM steps on all rows.
constexpr double kWorkOfRepeatedFits = 6e6;
constexpr double kWorkOfSearch = 1.5e8;
constexpr double kWorkOfLastSteps = 3e8;
/// The same, times the components too.
constexpr double kWorkOfSize = 4e9;
constexpr double kRowsPerComponent = 3;
/// Steps of EM before the smoothing is tuned, and again after; and then on all rows.
constexpr int kStepsOfEm = 3;
constexpr int kLastSteps = 4;
constexpr double kFirstLabelPrior = 1;
constexpr double kLeastStackingWeight = 0.04;

/// Which rows each fit of a size sees. Fit k is tested on fold k modulo the number of folds.
struct LatentPlan {
  double work;
  int fits;
  std::vector<Split> splits;
  /// The weights of all the test rows, fold after fold.
  Vector test_weights;
  LatentStarts starts;

  LatentPlan(const MixedRows& rows, const std::vector<int>& folds, ThreadPool& pool) {
    const auto dim = static_cast<double>(rows.cells.lower.cols());
    const auto size = static_cast<double>(rows.cells.size());
    work = dim * dim * dim / 6 + 60 * dim + 50;
    const double affordable = std::clamp<double>(kWorkOfSearch / (work * size), 2, kFolds);
    fits =
        2 * kFolds * work * size < kWorkOfRepeatedFits ? 2 * kFolds : static_cast<int>(affordable);
    const auto searched =
        static_cast<Index>(std::min(size, std::max(200.0, kWorkOfSearch / (work * fits))));
    std::vector<Index> tested;
    for (int fold = 0; fold < std::min(fits, kFolds); ++fold) {
      const Split& split =
          splits.emplace_back(split_rows(searched, fold, [&](Index i) { return folds[i]; }));
      require(!split.training.empty(), "its rows are all alike");
      tested.insert(tested.end(), split.test.begin(), split.test.end());
    }
    test_weights = rows_of(rows.weights, tested);
    starts = starting_places(rows, searched, pool);
  }
};

/// The fits with one number of components.
struct LatentCandidate {
  Index components;
  LatentSmoothing smoothing;
  std::vector<LatentClusters> fits;
  /// The `log_ratio` of each test row.
  Vector held_out;
  double share = 0;
};

/// Calls visit(fold, row, its place among the test rows, its log probability, its shares). The
/// shares are the floor's, and then those of the fold's fits in turn.
template <class Visit>
void for_each_test_row(const LatentCandidate& candidate, const LatentSmoothing& smoothing,
                       const MixedRows& rows, const LatentPlan& plan, ThreadPool& pool,
                       const Visit& visit) {
  const auto folds = static_cast<int>(plan.splits.size());
  pool.for_each(folds, [&](int fold, int /*worker*/) {
    std::vector<LatentComponent> components{latent_floor(rows)};
    const int repeats = plan.fits / folds;
    const double share = -std::expm1(components[0].log_share) / repeats;
    for (int k = fold; k < plan.fits; k += folds)
      add_components(components, candidate.fits[k], rows, smoothing, share);
    const LatentMixture mixture(std::move(components));
    Responsibilities found(mixture, rows.cells, rows.order);
    Index place = 0;
    for (int earlier = 0; earlier < fold; ++earlier)
      place += static_cast<Index>(plan.splits[earlier].test.size());
    for (const Index row : plan.splits[fold].test) {
      if (place % 64 == 0) pool.poll();
      const double log_probability = found.take(row);
      visit(fold, row, place++, log_probability, found.shares());
    }
  });
}

Vector held_out_ratios(const LatentCandidate& candidate, const LatentSmoothing& smoothing,
                       const MixedRows& rows, const LatentPlan& plan, ThreadPool& pool) {
  Vector ratios(plan.test_weights.size());
  for_each_test_row(
      candidate, smoothing, rows, plan, pool,
      [&](int /*fold*/, Index row, Index place, double log_probability, const Vector& /*shares*/) {
        ratios[place] = log_probability - rows.cells.log_reference(row);
      });
  return ratios;
}

/// A label's prior changes one factor of each component, so one pass scores all labels' choices.
void tune_label_priors(LatentCandidate& candidate, const MixedRows& rows, const LatentPlan& plan,
                       ThreadPool& pool) {
  using Choices = Eigen::Array<double, 10, 1>;
  const Choices priors = Choices::LinSpaced(std::log(0.01), std::log(1000.0)).exp();
  Vector& chosen = candidate.smoothing.label_priors;
  const auto folds = static_cast<int>(plan.splits.size());
  std::vector<Matrix> gains(folds, Matrix::Zero(priors.size(), chosen.size()));
  for_each_test_row(
      candidate, candidate.smoothing, rows, plan, pool,
      [&](int fold, Index row, Index /*place*/, double /*log_probability*/, const Vector& shares) {
        for (Index j = 0; j < chosen.size(); ++j) {
          if (std::isnan(rows.cells.labels(row, j))) continue;
          const auto label = static_cast<Index>(rows.cells.labels(row, j));
          const double usual = rows.label_shares[j][label];
          Choices ratios = Choices::Constant(shares[0]);
          Index next = 1;
          for (int k = fold; k < plan.fits; k += folds) {
            for (const LatentSums& sums : candidate.fits[k]) {
              const double share = shares[next++];
              if (share < 1e-6) continue;
              const double own = sums.labels[j][label];
              const double all = sums.labels[j].sum();
              ratios += share * (all + chosen[j]) / (own + chosen[j] * usual) *
                        (own + priors * usual) / (all + priors);
            }
          }
          gains[fold].col(j).array() += rows.weights[row] * ratios.log();
        }
      });
  for (int fold = 1; fold < folds; ++fold) gains[0] += gains[fold];
  for (Index j = 0; j < chosen.size(); ++j) {
    Index best = 0;
    gains[0].col(j).maxCoeff(&best);
    chosen[j] = priors[best];
  }
}

std::optional<LatentSmoothing> stepped(LatentSmoothing smoothing, int setting, bool up) {
  const bool allowed = setting == 0   ? scale_within(smoothing.widening, 4, up, 1e-5, 100)
                       : setting == 1 ? scale_within(smoothing.shape.pooling, 3, up, 0.05, 1e4)
                       : setting == 2
                           ? scale_within(smoothing.shape.diagonal_shrinkage, 3, up, 1e-4, 1e4)
                           : scale_within(smoothing.shape.inflation, 1.15, up, 0.99, 2);
  return allowed ? std::optional(smoothing) : std::nullopt;
}

LatentCandidate fit_size(Index components, const LatentSmoothing& start, const MixedRows& rows,
                         const LatentPlan& plan, ThreadPool& pool) {
  LatentCandidate candidate{components, start, std::vector<LatentClusters>(plan.fits), {}};
  const Random random = Random(0).fork(components);
  const double count = plan.test_weights.sum();
  const auto refine_fits = [&](int round) {
    pool.for_each(plan.fits, [&](int k, int /*worker*/) {
      const std::vector<Index>& chosen = plan.splits[k % plan.splits.size()].training;
      LatentClusters& clusters = candidate.fits[k];
      if (round == 0)
        clusters = seeded_latent_clusters(rows, plan.starts, chosen, components, random.fork(k));
      refine(clusters, rows, chosen, candidate.smoothing, kStepsOfEm, random.fork(k).fork(round),
             pool);
    });
  };
  // Reset the label priors at each size, or a column that was smoothed away stays ignored.
  candidate.smoothing.label_priors = Vector::Constant(rows.cells.labels.cols(), kFirstLabelPrior);
  refine_fits(0);
  if (!rows.label_shares.empty()) tune_label_priors(candidate, rows, plan, pool);
  coordinate_search(
      candidate.smoothing, 4, 4e-3 + 1 / count,
      [&](const LatentSmoothing& from, int setting, bool up) {
        return components == 1 && setting < 2 ? std::nullopt : stepped(from, setting, up);
      },
      [&](const LatentSmoothing& tried) {
        return held_out_ratios(candidate, tried, rows, plan, pool).dot(plan.test_weights) / count;
      });
  refine_fits(1);
  candidate.held_out = held_out_ratios(candidate, candidate.smoothing, rows, plan, pool);
  return candidate;
}

/// Sets the stacking weights by EM, and returns the mean held-out `log_ratio` of the average.
double stack_sizes(std::vector<LatentCandidate>& candidates, const Vector& weights) {
  Matrix ratios(weights.size(), static_cast<Index>(candidates.size()));
  for (Index k = 0; k < ratios.cols(); ++k) ratios.col(k) = candidates[k].held_out;
  const Vector highest = ratios.rowwise().maxCoeff();
  ratios = (ratios.colwise() - highest).array().max(-200.0).exp();
  Vector shares = Vector::Constant(ratios.cols(), 1 / static_cast<double>(ratios.cols()));
  for (int step = 0; step < 60; ++step)
    shares = stacking_step(ratios, shares, weights, weights.sum());
  for (Index k = 0; k < shares.size(); ++k) candidates[k].share = shares[k];
  return (highest.array() + matmul(ratios, shares).array().log()).matrix().dot(weights) /
         weights.sum();
}

std::vector<LatentCandidate> search_sizes(const MixedRows& rows, const LatentPlan& plan,
                                          ThreadPool& pool) {
  const auto trained = static_cast<double>(plan.splits[0].training.size());
  const double most =
      std::min({static_cast<double>(kLargestMixture),
                rows_of(rows.weights, plan.splits[0].training).sum() / kRowsPerComponent,
                kWorkOfSize / (plan.work * plan.fits * trained)});
  std::vector<LatentCandidate> candidates;
  LatentSmoothing smoothing;
  double best = -kInfinity;
  int stalls = 0;
  for (Index size = 1;
       size == 1 || (static_cast<double>(size) <= most && stalls < kMostStalledDoublings);
       size *= 2) {
    candidates.push_back(fit_size(size, smoothing, rows, plan, pool));
    smoothing = candidates.back().smoothing;
    const double stacked = stack_sizes(candidates, plan.test_weights);
    stalls = stacked > best + kLeastGainOfDoubling ? 0 : stalls + 1;
    best = std::max(best, stacked);
  }
  const auto is_slight = [](const LatentCandidate& each) {
    return each.share < kLeastStackingWeight;
  };
  candidates.erase(std::remove_if(candidates.begin(), candidates.end(), is_slight),
                   candidates.end());
  stack_sizes(candidates, plan.test_weights);
  return candidates;
}

}  // namespace

LatentFit fit_latent_mixture(const MixedRows& rows, const std::vector<int>& folds,
                             ThreadPool& pool) {
  std::vector<LatentComponent> components{latent_floor(rows)};
  LatentMixture(components).check(rows.cells);
  require(rows.weights.size() == rows.cells.size() &&
              static_cast<Index>(folds.size()) == rows.cells.size(),
          "each row needs a weight and a fold");
  const LatentPlan plan(rows, folds, pool);
  std::vector<LatentCandidate> candidates = search_sizes(rows, plan, pool);
  std::vector<Index> all(static_cast<std::size_t>(
      std::min(static_cast<double>(rows.cells.size()),
               std::max(200.0, kWorkOfLastSteps / (plan.work * plan.fits)))));
  std::iota(all.begin(), all.end(), 0);
  const double above_floor = -std::expm1(components[0].log_share);
  Matrix sizes(static_cast<Index>(candidates.size()), 3);
  for (Index c = 0; c < sizes.rows(); ++c) {
    LatentCandidate& candidate = candidates[c];
    if (candidate.components == 1) candidate.fits.resize(1);
    const auto fits = static_cast<int>(candidate.fits.size());
    pool.for_each(fits, [&](int k, int /*worker*/) {
      refine(candidate.fits[k], rows, all, candidate.smoothing, kLastSteps, Random(1).fork(k),
             pool);
    });
    for (const LatentClusters& clusters : candidate.fits)
      add_components(components, clusters, rows, candidate.smoothing,
                     above_floor * candidate.share / fits);
    sizes.row(c) << static_cast<double>(candidate.components), candidate.share,
        candidate.held_out.dot(plan.test_weights) / plan.test_weights.sum();
  }
  return {LatentMixture(std::move(components)), std::move(sizes)};
}

}  // namespace pfcore
