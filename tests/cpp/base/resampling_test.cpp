#include "base/resampling.hpp"

#include <gtest/gtest.h>

#include <algorithm>

#include "base/weights.hpp"
#include "helpers.hpp"

namespace pfcore {

TEST(Weights, AreGaussianAndSurviveUnderflow) {
  const Vector weights = gaussian_weights(vec({1000.01, 1000, 2000, kInfinity}), 0.01);
  EXPECT_NEAR(weights[0] / weights[1], std::exp(-0.5), 1e-9);
  EXPECT_EQ(weights.tail(2), vec({0, 0}));
  EXPECT_DOUBLE_EQ(weights.sum(), 1);
  EXPECT_EQ(gaussian_weights(vec({kInfinity, kInfinity}), 1), vec({0.5, 0.5}));
}

TEST(Resampling, NeverPicksAZeroWeight) {
  const Vector short_of_one = vec({0, 0.5, 0, 0.5 - 1e-12, 0});
  EXPECT_EQ(invert_cdf(short_of_one, {0, 0.5, 1 - 1e-16}), (std::vector<int>{1, 3, 3}));
}

TEST(Resampling, EverySchemeIsUnbiased) {
  constexpr int kRepeats = 4000;
  constexpr int kCount = 7;
  const Vector weights = vec({0.05, 0, 0.5, 0.15, 0.3});
  for (const Resampling scheme : {Resampling::kMultinomial, Resampling::kSystematic,
                                  Resampling::kStratified, Resampling::kResidual}) {
    Vector share = Vector::Zero(weights.size());
    for (int seed = 0; seed < kRepeats; ++seed) {
      const std::vector<int> ancestors = resample(scheme, weights, kCount, Random(seed));
      ASSERT_EQ(ancestors.size(), kCount);
      ASSERT_TRUE(std::is_sorted(ancestors.begin(), ancestors.end()));
      for (const int i : ancestors) share[i] += 1.0 / (kRepeats * kCount);
      if (scheme == Resampling::kSystematic || scheme == Resampling::kResidual) {
        ASSERT_GE(std::count(ancestors.begin(), ancestors.end(), 2), 3);
      }
    }
    for (Index i = 0; i < weights.size(); ++i) {
      EXPECT_NEAR(share[i], weights[i], 4 * std::sqrt(weights[i] / (kRepeats * kCount)));
    }
  }
}

}  // namespace pfcore
