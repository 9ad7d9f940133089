#include "maxent/chains/mcmc.hpp"
#include "families/polynomial/polynomial_chains.hpp"

#include <gtest/gtest.h>

#include <atomic>

#include "helpers.hpp"

#ifdef __linux__
// The linker sends the core's calls of malloc and operator new here.
// NOLINTBEGIN(bugprone-reserved-identifier)
static std::atomic<long> allocations{0};
extern "C" {
void* __real_malloc(std::size_t);
void* __real__Znwm(std::size_t);
void* __wrap_malloc(std::size_t bytes) { return ++allocations, __real_malloc(bytes); }
void* __wrap__Znwm(std::size_t bytes) { return ++allocations, __real__Znwm(bytes); }
}
// NOLINTEND(bugprone-reserved-identifier)
#endif

namespace pfcore {

class Mcmc : public testing::TestWithParam<std::string> {
 protected:
  static Estimate estimate(const Polynomial& family, const Vector& alpha, Index draws, int seed) {
    const PolynomialProgram program(family);
    ThreadPool pool;
    Vector cold;
    Estimate result;
    McmcEstimator(std::make_unique<PolynomialChains>(program, kernels_for(GetParam())))
        .estimate(alpha, draws, Random(seed), cold, result, pool);
    return result;
  }

  static double largest_z(const Estimate& sampled, const Vector& truth) {
    return (sampled.moments - truth).cwiseQuotient(sampled.standard_error).cwiseAbs().maxCoeff();
  }

  static void expect_agreement(const Polynomial& family, const Vector& alpha, const Box& box) {
    const Estimate truth = by_midpoints(family, alpha, box);
    const Estimate sampled = estimate(family, alpha, 400'000, 1);
    EXPECT_LT(largest_z(sampled, truth.moments), 4.5);
    EXPECT_LT(sampled.r_hat, 1.01);
    EXPECT_LT((sampled.covariance - truth.covariance).norm(), 0.05 * truth.covariance.norm());
  }
};

TEST_P(Mcmc, SkewedDensity) {
  expect_agreement(on_whole_space(IntMatrix{{1}, {2}, {3}, {4}}), vec({0.7, -1, -0.6, 0.4}),
                   {vec({-6}), vec({6})});
}

TEST_P(Mcmc, StronglyCorrelatedDensity) {
  expect_agreement(on_whole_space(IntMatrix{{2, 0}, {1, 1}, {0, 2}, {2, 2}}),
                   vec({100, -199.5, 100, 0.05}), {vec({-5, -5}), vec({5, 5})});
}

TEST_P(Mcmc, DensityOnABox) {
  const Box box{vec({0, -1}), vec({1, 3})};
  expect_agreement(Polynomial(IntMatrix{{1, 0}, {1, 2}, {0, 3}}, box), vec({2, 1, -0.1}), box);
}

TEST_P(Mcmc, NarrowPeakFarFromZero) {
  expect_agreement(on_whole_space(IntMatrix{{1}, {2}}), vec({-1e5, 50}), {vec({999}), vec({1001})});
}

TEST_P(Mcmc, VeryWideDensityOnAHalfLine) {
  const Polynomial family(IntMatrix{{1}, {6}}, {vec({0}), vec({kInfinity})});
  expect_agreement(family, vec({1e-6, 1e-36}), {vec({0}), vec({3e6})});
}

TEST_P(Mcmc, TheCheckFailsForAnotherDensity) {
  const Polynomial family = on_whole_space(IntMatrix{{1}, {2}});
  EXPECT_GT(largest_z(estimate(family, vec({0, 0.52}), 400'000, 1), vec({0, 1})), 4.5);
}

TEST_P(Mcmc, StandardErrorsMatchTheScatterOfRepeats) {
  constexpr int kRepeats = 200;
  const Polynomial family = on_whole_space(IntMatrix{{2, 0}, {1, 1}, {0, 2}});
  double mean_z2 = 0;
  for (int seed = 0; seed < kRepeats; ++seed) {
    const Estimate sampled = estimate(family, vec({1, -1.6, 1}), 2000, seed);
    mean_z2 += square((sampled.moments[0] - 0.5 / 0.36) / sampled.standard_error[0]) / kRepeats;
  }
  EXPECT_NEAR(mean_z2, 1, 4 * std::sqrt(2.0 / kRepeats));
}

#ifdef __linux__
TEST_P(Mcmc, ARepeatedEstimateAllocatesNothing) {
  const PolynomialProgram program(on_whole_space(IntMatrix{{2, 0}, {1, 1}, {0, 2}}));
  const Vector alpha = vec({1, -1.9, 1});
  McmcEstimator estimator(std::make_unique<PolynomialChains>(program, kernels_for(GetParam())));
  ThreadPool pool;
  Vector warm_start;
  Estimate result;
  const long at_first = allocations;
  estimator.estimate(alpha, 1000, Random(0), warm_start, result, pool);
  const long after_one = allocations;
  estimator.estimate(alpha, 100'000, Random(1), warm_start, result, pool);
  EXPECT_GT(after_one, at_first);
  EXPECT_EQ(allocations, after_one);
}
#endif

INSTANTIATE_TEST_SUITE_P(EachInstructionSet, Mcmc, testing::ValuesIn(available_instruction_sets()),
                         [](const auto& set) { return set.param; });

}  // namespace pfcore
