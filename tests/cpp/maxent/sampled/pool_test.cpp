#include <gtest/gtest.h>

#include "families/polynomial/polynomial_points.hpp"
#include "helpers.hpp"
#include "maxent/chains/tempered.hpp"
#include "maxent/sampled/draw_pool.hpp"
#include "maxent/sampled/hidden_mass.hpp"
#include "maxent/sampled/importance.hpp"
#include "maxent/sampled/solve.hpp"

namespace pfcore {

/// A standard Gaussian in a box, with a narrow mode against its upper edge.
class EdgeMode : public testing::Test {
 protected:
  Box box{vec({-4}), vec({10})};
  Polynomial family{IntMatrix{{1}, {2}, {3}, {4}}, box};
  PolynomialTarget target{family, vec({0})};
  Vector alpha = vec({0, 0.5, 0, -0.0048});
  Estimate truth = by_midpoints(family, alpha, box);
  ThreadPool threads{2};
  Work work{threads, kInfinity};
  DrawPool draws{target};

  ProposalMixture around_zero(double width) const {
    return {{{{1, vec({0}), Matrix::Constant(1, 1, width)}, vec({0})}}, box};
  }
  /// In the standard errors of `count` independent draws.
  double worst_miss(const Vector& moments, double count) const {
    const Vector errors = (truth.covariance.diagonal() / count).cwiseSqrt();
    return (moments - truth.moments).cwiseQuotient(errors).cwiseAbs().maxCoeff();
  }
};

TEST_F(EdgeMode, TheSearchWeighsItAndThePoolThenHasIt) {
  const ProposalMixture narrow = around_zero(0.7);
  draws.add_round(narrow.as_draws(narrow.draw(20'000, Random(0)), 20'000), 100'000, work);
  const Bulk bulk = draws.bulk_at(alpha, threads);
  ASSERT_GT(worst_miss(bulk.moments, 10'000), 4);

  const Basins basins = search_for_basins(target, alpha, {}, draws, 1, Random(1), work);
  const std::vector<Mode> modes = weigh_modes(target, basins, bulk);
  ASSERT_EQ(modes.size(), 2);
  // The energy is 2 at the edge, and falls towards it with a slope of 9.2.
  EXPECT_EQ(modes[0].basin.x[0], 10);
  EXPECT_NEAR(modes[0].basin.energy, 2, 1e-9);
  EXPECT_NEAR(modes[0].basin.log_volume, -std::log(9.2), 0.05);
  EXPECT_TRUE(cover_modes(target, modes, draws, Random(2), work));
  EXPECT_LT(worst_miss(draws.bulk_at(alpha, threads).moments, 10'000), 4);
  EXPECT_FALSE(cover_modes(target, modes, draws, Random(3), work));
}

TEST_F(EdgeMode, DrawsOfEveryKindAndRoundMakeOneSampleOfBoundedSize) {
  constexpr Index kCapacity = 9000;
  for (int round = 0; round < 3; ++round) {
    TemperedRuns chains(target, (0.8 + 0.1 * round) * alpha, false, 1e7, Random(round), threads);
    chains.draw(2048);
    chains.exchange(40);
    draws.add_round(std::move(chains).draws(), kCapacity, work);
    ImportanceRuns runs(target, alpha, around_zero(4), 2048, Random(round), threads);
    runs.draw(8192);
    draws.add_round(runs.draws(), kCapacity, work);
    EXPECT_LE(draws.size(), kCapacity);
  }
  const Bulk bulk = draws.bulk_at(alpha, threads);
  // Successive draws of a chain are worth about half as many independent ones.
  const double worth = draws.effective_size() / 2;
  EXPECT_LT(worst_miss(bulk.moments, worth), 4);
  const Vector x = Vector::LinSpaced(14'000, -3.9995, 9.9995);
  const double log_z = std::log((-family.statistics(x) * alpha).array().exp().sum() / 1000);
  EXPECT_NEAR(bulk.log_z, log_z, 4 / std::sqrt(worth));
}

TEST_F(EdgeMode, DrawsOfTheDensityShowWhatAMixtureHasNotSeen) {
  const ImportanceRuns runs(target, alpha, around_zero(0.7), 2048, Random(0), threads);
  const Vector unseen = runs.unseen_shares(vec({0.1, 9.95}));
  EXPECT_EQ(unseen[0], 0);
  EXPECT_GT(unseen[1], 0.9);
}

TEST_F(EdgeMode, OneParticleOrSeveralMeetTheTolerance) {
  const Likelihood likelihood{truth.moments, Box::whole_space(4), {}};
  for (const int particles : {1, 3}) {
    const Solution solution =
        solve_sampled(target, likelihood, vec({0, 0.5, 0, 0}),
                      {{0.02, kInfinity, {}}, 1e9, particles}, {}, Random(0), threads);
    EXPECT_EQ(solution.outcome, Outcome::kConverged);
    EXPECT_LT(worst_miss(by_midpoints(family, solution.alpha, box).moments, 1), 0.04);
  }
}

TEST(PolynomialPoints, MatchATableOfTheirPotentials) {
  const IntMatrix complete{{0, 1}, {1, 0}, {2, 0}, {1, 1}, {0, 3}, {0, 2}, {2, 1}, {1, 2}, {3, 0}};
  Random random(0);
  ThreadPool threads(2);
  const Matrix x = random_matrix(300, 2, random);
  const Vector weights = random_matrix(300, 1, random).cwiseAbs();
  for (const std::string& instruction_set : available_instruction_sets()) {
    setenv("PFCORE_SIMD", instruction_set.c_str(), 1);
    for (const Index size : {9, 7}) {
      const PolynomialProgram program(on_whole_space(complete.topRows(size)));
      EXPECT_EQ(program.distinct_products() != nullptr, size == 9);
      PolynomialPoints points(program, x);
      const Matrix table = program.family().statistics(x);
      const Vector along = random_matrix(size, 1, random);
      const Matrix centred = table.rowwise() - along.transpose();
      const Matrix products = centred.transpose().lazyProduct(weights.asDiagonal() * centred);
      EXPECT_TRUE(points.energies(along, threads).isApprox(table * along));
      EXPECT_TRUE(points.sums(weights, threads).isApprox(table.transpose() * weights));
      EXPECT_TRUE(points.products(weights, along, threads).isApprox(products));
    }
  }
  unsetenv("PFCORE_SIMD");
}

}  // namespace pfcore
