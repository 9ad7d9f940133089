#include <gtest/gtest.h>

#include <cstdlib>

#include "families/ising/enumeration.hpp"
#include "families/ising/ising_target.hpp"
#include "families/ising/spin_measures.hpp"
#include "helpers.hpp"
#include "maxent/finite.hpp"
#include "maxent/table_measure.hpp"
#include "tempered_sample.hpp"

namespace pfcore {

/// Five spins, and a table of their states to check against.
class Spins : public testing::TestWithParam<std::string> {
 protected:
  static constexpr int kSpins = 5;

  Spins() {
    setenv("PFCORE_SIMD", GetParam().c_str(), 1);
    for (int state = 0; state < states.rows(); ++state) {
      for (int i = 0, rest = state; i < kSpins; ++i, rest /= 2) states(state, i) = 1 - rest % 2 * 2;
      table.row(state).head(kSpins) = states.row(state);
      for (int i = 0, term = kSpins; i < kSpins; ++i) {
        for (int j = i + 1; j < kSpins; ++j)
          table(state, term++) = states(state, i) * states(state, j);
      }
    }
    brute = std::make_unique<TableMeasure>(table, Vector::Zero(32));
    log_z = brute->tilt(alpha, pool);
    likelihood = {brute->moments(pool), Box::whole_space(15), {}};
  }
  ~Spins() override { unsetenv("PFCORE_SIMD"); }

  Random random{1};
  ThreadPool pool{2};
  Vector alpha = 0.4 * random_matrix(15, 1, random);
  Vector zero = Vector::Zero(15);
  Matrix states{32, kSpins};
  Matrix table{32, 15};
  std::unique_ptr<TableMeasure> brute;
  double log_z = 0;
  Likelihood likelihood;
};

TEST_P(Spins, EnumerationMatchesTheTable) {
  Enumeration walsh(kSpins, {});
  EXPECT_NEAR(walsh.tilt(alpha, pool), log_z, 1e-13);
  EXPECT_LT((walsh.covariance(pool) - brute->covariance(pool)).norm(), 1e-13);
  const Solution solution = solve_finite(walsh, likelihood, zero, {}, pool);
  EXPECT_EQ(solution.outcome, Outcome::kConverged);
  EXPECT_LT((solution.alpha - alpha).norm(), 1e-11);
}

TEST_P(Spins, MomentsOnTheBoundaryAreNotCalledConverged) {
  Enumeration walsh(kSpins, {});
  likelihood.moments = table.topRows(24).colwise().mean();
  EXPECT_EQ(solve_finite(walsh, likelihood, zero, {}, pool).outcome, Outcome::kOnBoundary);
}

TEST_P(Spins, ReweightingAndConjugateGradientsMatchTheTable) {
  // Enough copies of the states for several slabs, and a last block that is not full.
  SpinDraws draws(states.replicate(300, 1), Vector::Constant(9600, -std::log(300.0)));
  EXPECT_NEAR(draws.tilt(alpha, pool), log_z, 1e-5);
  EXPECT_LT((draws.moments(pool) - likelihood.moments).norm(), 1e-4);
  const Vector gradient = random_matrix(15, 1, random);
  const Vector step = brute->newton_step(gradient, {}, likelihood.bounds, pool);
  const Vector miss = draws.newton_step(gradient, {}, likelihood.bounds, pool) - step;
  const Matrix hessian = brute->covariance(pool);
  EXPECT_LT(miss.dot(hessian * miss), square(0.2) * step.dot(hessian * step));
}

TEST_P(Spins, SparseRowsMatchTheTable) {
  // Mostly the first state, so that the lists are short; then every state once.
  Matrix rows = states.topRows(1).replicate(232, 1);
  Matrix potentials = table.topRows(1).replicate(232, 1);
  rows.bottomRows(32) = states;
  potentials.bottomRows(32) = table;
  const std::optional<SparseSpins> sparse = SparseSpins::of(rows);
  if (!sparse) FAIL();
  const Vector weights = random_matrix(232, 1, random);
  EXPECT_LT((sparse->energies(alpha, pool) - potentials * alpha).norm(), 1e-12);
  EXPECT_LT((sparse->sums(weights, pool) - potentials.transpose() * weights).norm(), 1e-12);
  EXPECT_FALSE(SparseSpins::of(states));
}

TEST_P(Spins, PseudoLikelihoodOfTheTrueWeightsPeaksAtTheTruth) {
  PseudoLikelihood rows(states.replicate(30, 1), brute->shares().replicate(30, 1));
  const NewtonResult fit =
      maximise_likelihood(rows, {zero, likelihood.bounds, {}}, zero, {20, 1e-3, 1, {}}, pool);
  EXPECT_LT((fit.alpha - alpha).norm(), 0.02);
}

TEST_P(Spins, HeatBathFindsTheMomentsAndLogZ) {
  const IsingTarget target(Vector::Constant(kSpins, 0.2), {});
  const TemperedSample sample = tempered_sample(target, alpha, 2e4, 30, Random(0), pool);
  const Vector z = (sample.moments - likelihood.moments).cwiseQuotient(sample.standard_error());
  EXPECT_LT(z.cwiseAbs().maxCoeff(), 4);
  EXPECT_NEAR(sample.log_z, log_z, 4 * sample.log_z_error);
}

INSTANTIATE_TEST_SUITE_P(EachInstructionSet, Spins, testing::ValuesIn(available_instruction_sets()),
                         [](const auto& set) { return set.param; });

}  // namespace pfcore
