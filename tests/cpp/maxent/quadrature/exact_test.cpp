#include <gtest/gtest.h>

#include "families/polynomial/grid_draws.hpp"
#include "families/polynomial/polynomial_integrand.hpp"
#include "families/polynomial/polynomial_target.hpp"
#include "families/polynomial/substitution.hpp"
#include "helpers.hpp"
#include "maxent/quadrature/exact.hpp"
#include "tempered_sample.hpp"

namespace pfcore {

TEST(AxisRule, IsExactUpToTwiceItsOrder) {
  const AxisRule rule(vec({0, 0.3, 2}), 5);
  EXPECT_NEAR(rule.weights.dot(rule.nodes.array().pow(9).matrix()), 102.4, 1e-12);
}

TEST(Substitution, ExpandsASquare) {
  EXPECT_EQ(substitute(IntMatrix{{1}, {2}}, Matrix::Constant(1, 1, 2), vec({3})),
            (Matrix{{2, 0, 3}, {12, 4, 9}}));
  EXPECT_THROW(substitute(IntMatrix{{1}, {3}}, Matrix::Ones(1, 1), vec({3})),
               std::invalid_argument);
}

/// Two unequal modes with a barrier of 20 between them.
class TwoModes : public testing::Test {
 protected:
  Polynomial family = on_whole_space(IntMatrix{{1}, {2}, {3}, {4}});
  Vector alpha = vec({0.5, -40, 0, 20});
  Estimate truth = by_midpoints(family, alpha, {vec({-3}), vec({3})});
  Likelihood likelihood{truth.moments, Box::whole_space(4), {}};
  Vector start = vec({0, 0.5, 0, 0.05});
  ThreadPool pool{2};
};

TEST_F(TwoModes, QuadratureRecoversTheMultipliersAndDrawsFromThem) {
  const Solution solution = solve_exact(PolynomialIntegrand(family), likelihood, start,
                                        {{}, 0, {vec({-6}), vec({6})}}, {}, pool);
  EXPECT_EQ(solution.outcome, Outcome::kConverged);
  EXPECT_LT((solution.alpha - alpha).norm(), 1e-5);
  const RowMatrix draws = grid_draws(family, alpha, solution.grid, 40'000, Random(0), pool);
  EXPECT_NEAR(draws.mean(), truth.moments[0], 4 * std::sqrt(truth.covariance(0, 0) / 40'000));
}

TEST_F(TwoModes, TemperingWeighsThemAndFindsLogZ) {
  const TemperedSample sample =
      tempered_sample(PolynomialTarget(family, vec({0})), alpha, 1e5, 100, Random(0), pool);
  const double log_z = PolynomialIntegrand(family)
                           .on({AxisRule(Vector::LinSpaced(40, -3, 3), 16)})
                           ->tilt(alpha, pool);
  EXPECT_NEAR(sample.moments[0], truth.moments[0], 4 * sample.standard_error()[0]);
  EXPECT_NEAR(sample.log_z, log_z, 4 * sample.log_z_error);
}

}  // namespace pfcore
