#include "search/search.hpp"

#include <gtest/gtest.h>

#include "filter/weights.hpp"
#include "helpers.hpp"
#include "move/derivative_move.hpp"
#include "move/evolution_move.hpp"
#include "move/quadratic_model.hpp"

namespace pfcore {

/// Rosenbrock's residuals, or their squared norm.
static std::shared_ptr<FunctionProblem> rosenbrock(bool residuals, double noise) {
  const auto evaluate = [=](Call /*what*/, const Batch& batch) {
    RowMatrix rows(batch.points.size(), residuals ? 2 : 1);
    for (Index i = 0; i < rows.rows(); ++i) {
      const Vector& x = batch.points[i];
      Random random(batch.seeds[i]);
      const Vector r =
          vec({10 * (x[1] - x[0] * x[0]), 1 - x[0]}) + noise * random_matrix(2, 1, random);
      rows.row(i) = residuals ? r : vec({r.squaredNorm()});
    }
    return rows;
  };
  return std::make_shared<FunctionProblem>(evaluate, Box::whole_space(2), vec({1, 1}), residuals);
}

static double distance_after_search(const std::shared_ptr<FunctionProblem>& problem,
                                    const std::shared_ptr<FunctionMove>& move) {
  const auto search = std::make_shared<Search>(problem, move, vec({-1.2, 1}), SearchOptions{2000});
  Filter filter(search, RowMatrix{{-1.2, 1}}, {}, search);
  ThreadPool pool;
  while (!filter.finished()) filter.step(pool);
  EXPECT_LE(filter.evaluations(), 2000);
  return (filter.population()[0].point.x - vec({1, 1})).norm();
}

TEST(Search, LevenbergMarquardtSolvesRosenbrockWithAndWithoutNoise) {
  for (const double noise : {0.0, 0.01}) {
    const auto problem = rosenbrock(true, noise);
    const auto move = std::make_shared<ResidualMove>(problem, Derivatives::kDifferences, true);
    // One evaluation locates the minimum to 2.2 times the noise; hundreds are averaged.
    EXPECT_LT(distance_after_search(problem, move), 1e-12 + noise);
  }
}

TEST(Search, ScalarMovesSolveRosenbrock) {
  const auto first = rosenbrock(false, 0);
  EXPECT_LT(distance_after_search(first, std::make_shared<EvolutionMove>(first)), 1e-7);
  const auto second = rosenbrock(false, 0);
  EXPECT_LT(distance_after_search(
                second, std::make_shared<GradientMove>(second, Derivatives::kDifferences, true)),
            1e-6);
}

TEST(QuadraticModel, RecoversAQuadratic) {
  Random random(0);
  const Matrix u = random_matrix(30, 3, random);
  const Matrix hessian{{2, 1, 0}, {1, 4, -3}, {0, -3, 1}};
  const Vector values = (u * hessian).cwiseProduct(u).rowwise().sum() / 2 + u * vec({1, 2, 3});
  const QuadraticModel model(u, values, Vector::Ones(30), QuadraticModel::kFull, 0);
  EXPECT_LT((model.hessian(0) - hessian).norm(), 1e-9);
  EXPECT_LT((model.jacobian(vec({1, 0, 0})) - Matrix{{3, 3, 3}}).norm(), 1e-9);
}

TEST(Weights, RankingIgnoresHowFarApartValuesAre) {
  EXPECT_EQ(ranking_weights(vec({1e9, -1, 5, 1e10})), vec({0, 2, 1, 0}) / 3);
}

}  // namespace pfcore
