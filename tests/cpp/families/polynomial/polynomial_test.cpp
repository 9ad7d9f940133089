#include <gtest/gtest.h>

#include "families/polynomial/normalisable.hpp"
#include "helpers.hpp"

namespace pfcore {

TEST(Polynomial, EvaluatesMonomials) {
  const Polynomial family = on_whole_space(IntMatrix{{1, 0, 0}, {2, 1, 0}, {0, 3, 2}});
  EXPECT_EQ(family.statistics(RowMatrix{{2, -3, 0.5}}), (RowMatrix{{2, -12, -6.75}}));
}

TEST(Polynomial, RefusesBadDefinitions) {
  EXPECT_THROW(on_whole_space(IntMatrix{{0, 0}, {1, 0}}), std::invalid_argument);
  EXPECT_THROW(on_whole_space(IntMatrix{{-1, 2}}), std::invalid_argument);
  EXPECT_THROW(Polynomial(IntMatrix{{1, 1}}, Box::whole_space(1)), std::invalid_argument);
}

TEST(Normalisable, FollowsTheLeadingPowerInOneVariable) {
  const IntMatrix powers{{1}, {2}, {3}, {4}};
  const Polynomial line = on_whole_space(powers);
  EXPECT_TRUE(normalisable(line, vec({5, -9, 3, 1e-9})));
  EXPECT_TRUE(normalisable(line, vec({5, 1, 0, 0})));
  EXPECT_FALSE(normalisable(line, vec({0, 1, 1e-9, 0})));
  EXPECT_FALSE(normalisable(line, vec({0, 1, 0, -1e-9})));
  EXPECT_FALSE(normalisable(line, vec({0, 0, 0, 0})));
  EXPECT_FALSE(normalisable(line, vec({0, NAN, 0, 1})));
  const Polynomial left(powers, {vec({-kInfinity}), vec({2})});
  EXPECT_TRUE(normalisable(left, vec({0, -1, -1, 0})));
  EXPECT_FALSE(normalisable(left, vec({1, 0, 0, 0})));
  EXPECT_TRUE(normalisable(Polynomial(powers, {vec({0}), vec({1})}), vec({0, 0, 0, -5})));
}

TEST(Normalisable, FindsValleysBetweenTheAxes) {
  const Polynomial curved = on_whole_space(IntMatrix{{4, 0}, {0, 2}, {2, 1}});
  EXPECT_TRUE(normalisable(curved, vec({1, 1, -1.9})));
  EXPECT_FALSE(normalisable(curved, vec({1, 1, -2.1})));
  const Polynomial walled = on_whole_space(IntMatrix{{2, 0}, {0, 2}, {1, 1}, {2, 2}});
  EXPECT_TRUE(normalisable(walled, vec({1, 1, 3, 0.01})));
  EXPECT_FALSE(normalisable(walled, vec({1, 1, 2.0001, 0})));
  EXPECT_FALSE(normalisable(walled, vec({1, 1, 0, -1e-6})));
  const Polynomial strip(IntMatrix{{2, 0}, {2, 1}}, {vec({-kInfinity, -1}), vec({kInfinity, 2})});
  EXPECT_TRUE(normalisable(strip, vec({1, 0.9})));
  EXPECT_FALSE(normalisable(strip, vec({1, 1.1})));
}

TEST(Normalisable, AgreesWithAScanOfRandomQuarticForms) {
  const Polynomial family = on_whole_space(IntMatrix{{4, 0}, {3, 1}, {2, 2}, {1, 3}, {0, 4}});
  RowMatrix circle(2000, 2);
  for (int i = 0; i < 2000; ++i) circle.row(i) << std::cos(i * 0.00158), std::sin(i * 0.00158);
  const RowMatrix psi = family.statistics(circle);
  Random random(1);
  for (int trial = 0; trial < 300; ++trial) {
    const Vector alpha = random_matrix(5, 1, random) + vec({1, 0, 0, 0, 1});
    const double least = (psi * alpha).minCoeff();
    if (std::abs(least) < 1e-3) continue;
    EXPECT_EQ(normalisable(family, alpha), least > 0) << alpha.transpose();
  }
}

}  // namespace pfcore
