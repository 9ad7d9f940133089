#include <gtest/gtest.h>

#include "functions.hpp"
#include "study/study.hpp"

namespace pfcore {

class NoiseModelTest : public testing::Test {
 protected:
  void replicate(double x, int count, const NoisyFunction& fun) {
    for (int k = 0; k < count; ++k) study_.request({vec({x, 0}), seeds_.bits()});
    work_off(study_.log, fun);
    study_.take_news();
  }

  double variance_near(double x) const {
    return study_.noise.variances_near(study_.log, vec({x, 0}), vec({1, 1}), 4)[0];
  }

  FunctionProblem problem_ = problem_of({false, false, true});
  Study study_{problem_, kLogBytes};
  Random seeds_{0};
};

TEST_F(NoiseModelTest, FindsTheSizeOfTheNoiseWhereItIsAsked) {
  for (const double x : {1, 100})
    replicate(x, 121, [](const Evaluation& wanted, Random& random) {
      return vec({wanted.x[0] * random.normal()});
    });
  // The variance of the mean square of 120 successive differences is 3 / 120 of its square.
  const double error = std::sqrt(3.0 / 120);
  EXPECT_NEAR(variance_near(2), 1, 4 * error);
  EXPECT_NEAR(variance_near(90) / 1e4, 1, 4 * error);
  EXPECT_FALSE(study_.noise.exact() || study_.noise.jumps() || study_.noise.heavy_tailed());
}

TEST_F(NoiseModelTest, RoundingAndEqualSeedsAreNoNoise) {
  replicate(1, 20, [](const Evaluation& /*wanted*/, Random& random) {
    return vec({1 + 1e-15 * random.uniform()});
  });
  EXPECT_TRUE(study_.noise.exact());
  EXPECT_EQ(variance_near(1), 0);

  // Calls under one seed agree, which must not make a noisy function seem to move in jumps.
  const auto noisy = [](const Evaluation& /*wanted*/, Random& random) {
    return vec({random.normal()});
  };
  replicate(2, 200, noisy);
  for (int k = 0; k < 200; ++k) study_.request({vec({3, 0}), 7});
  replicate(3, 0, noisy);
  EXPECT_FALSE(study_.noise.jumps());
}

TEST_F(NoiseModelTest, YesOrNoNoiseKeepsItsVarianceWhereAFewReplicatesAgree) {
  replicate(1, 2000, [](const Evaluation& /*wanted*/, Random& random) {
    return vec({random.uniform() < 0.1 ? 5.0 : 0.0});
  });
  EXPECT_TRUE(study_.noise.jumps() && study_.noise.yes_or_no());
  // It remembers about 20 jumps, which come two at a time.
  EXPECT_NEAR(study_.noise.least_variance() / (25 * 0.1 * 0.9), 1, 4 / std::sqrt(20.0));
}

TEST_F(NoiseModelTest, OnlyOutliersOnBothSidesAreHeavyTails) {
  replicate(1, 50,
            [](const Evaluation& /*wanted*/, Random& random) { return vec({random.normal()}); });
  for (const double error : {30, 40}) study_.noise.note_outlier(error);
  EXPECT_FALSE(study_.noise.heavy_tailed());
  for (const double error : {-30, -40}) study_.noise.note_outlier(error);
  EXPECT_TRUE(study_.noise.heavy_tailed());
}

TEST(Objective, ItsErrorIsThatOfHalfASumOfSquaresOfGaussians) {
  // (r + e)^2 / 2 has the variance r^2 v + v^2 / 2.
  EXPECT_NEAR(Objective(true).error(vec({3, 0}), vec({4, 2})), std::sqrt(36 + 8 + 2.0), 1e-12);
}

}  // namespace pfcore
