#include <gtest/gtest.h>

#include "base/linalg.hpp"
#include "helpers.hpp"
#include "search/selection_verdict.hpp"

namespace pfcore {

/// The share of samples whose confidence limit is below their true mean.
template <class Draw>
static double share_missed(const Draw& draw, double mean, Index size, bool binary) {
  constexpr Index kSamples = 4000;
  Index missed = 0;
  for (Index k = 0; k < kSamples; ++k)
    missed += upper_confidence_limit(Vector::NullaryExpr(size, draw), binary, 0) < mean ? 1 : 0;
  return static_cast<double>(missed) / kSamples;
}

// Four standard errors of such a share are 0.014.
TEST(Selection, ConfidenceLimitsMissOneTimeInTwenty) {
  Random random(1);
  for (const Index size : {3, 10, 200})
    EXPECT_NEAR(share_missed([&] { return random.normal(); }, 0, size, false), 0.05, 0.014) << size;
  EXPECT_NEAR(share_missed([&] { return -std::log(1 - random.uniform()); }, 1, 40, false), 0.05,
              0.014);
  for (const Index size : {20, 100, 600})
    EXPECT_LT(share_missed([&] { return random.uniform() < 0.05 ? 1.0 : 0.0; }, 0.05, size, true),
              0.064)
        << size;
}

TEST(Selection, TheKernelsGradientHoldsWithCategories) {
  Random random(2);
  Matrix points = random_matrix(12, 3, random);
  points.col(1) = Vector::NullaryExpr(12, [&] { return random.below(4); });
  const Matrix weights = gram(random_matrix(12, 12, random));
  Vector parameters = 0.3 * random.normals(Kernel::size_for(3));
  const auto kernel = [&] { return Kernel(parameters, Vector::Zero(3), vec({0, 4, 0})); };
  const auto sum_at = [&](Index k, double step) {
    parameters[k] += step;
    const Matrix mapped = kernel().mapped(points);
    const double sum = kernel().between(mapped, mapped).cwiseProduct(weights).sum() / 2;
    parameters[k] -= step;
    return sum;
  };
  const Vector gradient = kernel().gradient(points, weights);
  for (Index k = 0; k < parameters.size(); ++k)
    EXPECT_NEAR(gradient[k], (sum_at(k, 1e-5) - sum_at(k, -1e-5)) / 2e-5, 1e-6 * gradient.norm())
        << k;

  const Matrix levels = kernel().mapped(Matrix{{0.5, 0, 1}, {0.5, 1, 1}, {0.5, 3, 1}});
  EXPECT_DOUBLE_EQ(kernel().between(levels, levels)(0, 1), kernel().between(levels, levels)(0, 2));
}

}  // namespace pfcore
