#include "search/search.hpp"

#include <gtest/gtest.h>

#include "filter/weights.hpp"
#include "functions.hpp"

namespace pfcore {

/// On Rosenbrock's residuals if the move takes residuals, and otherwise on their squared norm.
static Search rosenbrock(StepperKind move, double noise, Index budget) {
  const bool residuals = move == StepperKind::kLevenbergMarquardt;
  const auto fun = [=](const Request& request, Random& random) {
    const Vector& x = request.x;
    const Vector r =
        vec({10 * (x[1] - x[0] * x[0]), 1 - x[0]}) + noise * random_matrix(2, 1, random);
    return residuals ? r : vec({r.squaredNorm()});
  };
  SearchOptions options;
  options.move = move;
  options.budget = budget;
  return {problem_of(fun, {residuals, false, true}), RowMatrix{{-1.2, 1}}, options};
}

static double distance_at_the_end(Search& search) {
  while (!search.finished()) search.step();
  EXPECT_LE(search.state().evaluations, search.options().budget);
  return (search.answer().point.x - vec({1, 1})).norm();
}

TEST(Search, LevenbergMarquardtSolvesRosenbrockWithAndWithoutNoise) {
  for (const double noise : {0.0, 0.01}) {
    Search search = rosenbrock(StepperKind::kLevenbergMarquardt, noise, 1000);
    // One evaluation locates the minimum to 2.2 times the noise; hundreds are averaged.
    EXPECT_LT(distance_at_the_end(search), 1e-12 + noise);
    EXPECT_EQ(search.answer().status, Status::kConverged);
  }
}

TEST(Search, ScalarMovesSolveRosenbrock) {
  for (const StepperKind move : {StepperKind::kEvolution, StepperKind::kQuasiNewton}) {
    Search search = rosenbrock(move, 0, 1000);
    EXPECT_LT(distance_at_the_end(search), 1e-6);
  }
}

TEST(Search, GoesOnWithARaisedBudget) {
  Search search = rosenbrock(StepperKind::kEvolution, 0, 40);
  EXPECT_GT(distance_at_the_end(search), 0.1);
  EXPECT_EQ(search.answer().status, Status::kOutOfBudget);
  search.raise_budget(1000);
  EXPECT_LT(distance_at_the_end(search), 1e-6);
  EXPECT_THROW(search.raise_budget(999), std::invalid_argument);
}

TEST(Search, RefusesATruncatedState) {
  Search search = rosenbrock(StepperKind::kLevenbergMarquardt, 0.01, 100);
  search.step();
  Archive cut = search.save();
  while (!cut["search"].empty()) {
    cut["search"].pop_back();
    EXPECT_THROW(search.restore(cut), std::invalid_argument);
  }
}

TEST(Weights, RankingIgnoresHowFarApartValuesAre) {
  EXPECT_EQ(ranking_weights(vec({1e9, -1, 5, 1e10})), vec({0, 2, 1, 0}) / 3);
}

}  // namespace pfcore
