#include <gtest/gtest.h>

#include "base/lm_solve.hpp"
#include "filter/damping.hpp"
#include "filter/levenberg_marquardt.hpp"
#include "helpers.hpp"
#include "maxent/chains/moment_problem.hpp"

namespace pfcore {

TEST(LmSolve, MeetsTheOptimalityConditionsOfRandomBoundedProblems) {
  Random random(2);
  for (int trial = 0; trial < 300; ++trial) {
    const int size = 1 + random.below(trial < 280 ? 8 : 40);
    const Matrix jacobian = random_matrix(1 + random.below(10), size, random);
    const Vector residuals = random_matrix(jacobian.rows(), 1, random);
    const double damping = std::pow(10.0, 2 - 8 * random.uniform());
    const Box bounds{random_matrix(size, 1, random).cwiseMin(0), Vector::Constant(size, 0.7)};
    const Vector step = lm_step(Vector::Zero(size), residuals, jacobian, damping, bounds);
    ASSERT_TRUE(bounds.contains(step));
    const Vector slope = jacobian.transpose() * (jacobian * step + residuals) +
                         damping * jacobian.colwise().squaredNorm().transpose().cwiseProduct(step);
    EXPECT_LT((bounds.clamp(step - slope) - step).norm(), 1e-8);
  }
}

TEST(LmSolve, SurvivesASingularJacobian) {
  const Matrix jacobian{{1, 1, 0}, {1, 1, 0}};
  const Vector end = lm_step(vec({0, 0, 5}), vec({2, 2}), jacobian, 0, Box::whole_space(3));
  EXPECT_NEAR(end[0] + end[1], -2, 1e-9);
  EXPECT_EQ(end[2], 5);
  EXPECT_EQ(lm_step(vec({1}), vec({1}), Matrix::Constant(1, 1, NAN), 1, Box::whole_space(1))[0], 1);
}

TEST(Damping, FollowsAScriptOfSuccessesAndFailures) {
  const DampingSchedule schedule{4};
  EXPECT_EQ(schedule.after(false, schedule.after(true, schedule.after(true, 1))), 0.25);
  EXPECT_EQ(schedule.after(false, 1e-200), 4 * schedule.least);
  EXPECT_EQ(schedule.after(false, schedule.most), schedule.most);
}

TEST(LevenbergMarquardt, RejectsAStepToADensityThatCannotBeNormalised) {
  // From variance 1, the Newton step towards variance 100 makes the multiplier of x^2 negative.
  const auto problem =
      moment_problem(on_whole_space(IntMatrix::Constant(1, 1, 2)), vec({100}), 1000);
  Population particles(1);
  particles[0].point.x = vec({0.5});
  ThreadPool pool;
  problem->evaluate({&particles[0].point}, Random(0), pool);
  const double first_value = particles[0].point.value;
  LevenbergMarquardt(problem, {}).advance(particles, Random(1), pool);
  EXPECT_GT(particles[0].point.x[0], 0);
  EXPECT_GT(particles[0].damping, 1);
  EXPECT_LT(particles[0].point.value, first_value);
}

}  // namespace pfcore
