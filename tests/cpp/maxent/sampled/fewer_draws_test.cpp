#include <gtest/gtest.h>

#include "base/normal.hpp"
#include "base/sobol.hpp"
#include "helpers.hpp"
#include "maxent/sampled/head_start.hpp"
#include "tempered_sample.hpp"

namespace pfcore {

TEST(Sobol, EachRunHasOnePointInEachCellOfEachAxis) {
  constexpr int kCount = 256;
  Matrix points(kCount, 12);
  Sobol(12, Random(3)).fill_normal(Index{5} * kCount, points);
  Eigen::ArrayXXi cells = Eigen::ArrayXXi::Zero(kCount, 12);
  Eigen::ArrayXXi squares = Eigen::ArrayXXi::Zero(16, 16);
  const auto cell = [](double x, int count) { return static_cast<Index>(normal_cdf(x) * count); };
  for (Index i = 0; i < kCount; ++i) {
    for (Index axis = 0; axis < 12; ++axis) ++cells(cell(points(i, axis), kCount), axis);
    ++squares(cell(points(i, 0), 16), cell(points(i, 1), 16));
  }
  EXPECT_TRUE((cells == 1).all());
  EXPECT_TRUE((squares == 1).all());
}

/// A skewed density of two dependent variables.
class FewerDraws : public testing::Test {
 protected:
  IntMatrix exponents{{1, 0}, {0, 1}, {2, 0}, {1, 1}, {0, 2}, {3, 0}, {4, 0}, {0, 4}};
  Vector alpha = vec({0.2, 0, 0.5, 0.3, 0.5, -0.1, 0.05, 0.05});
  Box wide{vec({-7, -7}), vec({7, 7})};
  ThreadPool pool{2};
};

TEST_F(FewerDraws, ControlsCutTheNoiseAndKeepTheMeansOnEveryKindOfSupport) {
  const Polynomial family(exponents, {vec({-0.5, -1}), vec({kInfinity, 0.7})});
  for (const Polynomial& each : {on_whole_space(exponents), family}) {
    const Box box{each.support().clamp(wide.lower), each.support().clamp(wide.upper)};
    const TemperedSample sample =
        tempered_sample(PolynomialTarget(each, vec({0, 0})), alpha, 8192, 8, Random(0), pool);
    const Vector errors = sample.moments - by_midpoints(each, alpha, box).moments;
    // The second term is the midpoint rule's own error.
    EXPECT_TRUE((errors.array().abs() < 4 * sample.standard_error().array() + 1e-4).all())
        << errors;
    EXPECT_GT(sample.control_gain, 4);
  }
}

TEST_F(FewerDraws, EvenPointsFitWithinTheirTolerance) {
  const Polynomial family = on_whole_space(exponents);
  const Likelihood likelihood{by_midpoints(family, alpha, wide).moments, Box::whole_space(8), {}};
  const std::optional<HeadStart> head =
      head_start(PolynomialTarget(family, vec({0, 0})), likelihood,
                 vec({0, 0, 0.5, 0, 0.5, 0, 0.03, 0.03}), {0.02, 0.02, {}}, Random(0), pool);
  ASSERT_TRUE(head && head->precise);
  const Vector fitted = by_midpoints(family, head ? head->alpha : alpha, wide).moments;
  EXPECT_LT(root_mean_square(fitted - likelihood.moments), 0.01);
}

}  // namespace pfcore
