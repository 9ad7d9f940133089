#include "families/polynomial/tensor_sums.hpp"

#include <gtest/gtest.h>

#include "families/polynomial/polynomial_integrand.hpp"
#include "helpers.hpp"
#include "maxent/quadrature/grid_table.hpp"
#include "maxent/table_measure.hpp"

namespace pfcore {

/// Random families on random grids, against a table of every point.
class TensorGrids : public testing::TestWithParam<std::string> {
 protected:
  Polynomial random_family(int dim) {
    IntMatrix exponents = IntMatrix::NullaryExpr(6, dim, [&] { return random.below(3); });
    exponents.col(0) = Eigen::VectorXi::LinSpaced(6, 1, 6);
    return on_whole_space(exponents);
  }

  Grid random_grid(int dim, int least_nodes) {
    Grid grid;
    for (int axis = 0; axis < dim; ++axis) {
      const int nodes = least_nodes + static_cast<int>(random.below(dim > 3 ? 4 : 12));
      grid.emplace_back(vec({-1, 1 + random.uniform()}), nodes);
    }
    return grid;
  }

  static TableMeasure table_of(const Polynomial& family, const Grid& grid) {
    return {family.statistics(points_of(grid)), log_weights_of(grid)};
  }

  void expect_same_sums(const Polynomial& family, const Grid& grid, const Vector& alpha) {
    TableMeasure table = table_of(family, grid);
    const double log_z = table.tilt(alpha, pool);
    const auto sums =
        TensorSums(family, grid, family.exponents(), kernels_for(GetParam())).sum(alpha, pool);
    EXPECT_NEAR(sums.log_z, log_z, 1e-13 * (1 + std::abs(log_z)));
    EXPECT_LT((sums.means - table.moments(pool)).norm(), 1e-11 * (1 + sums.means.norm()));
  }

  Random random{3};
  ThreadPool pool{2};
};

TEST_P(TensorGrids, SumsAgreeForAnyShapeAndSteepness) {
  for (int trial = 0; trial < 40; ++trial) {
    const int dim = 2 + trial % 5;
    const Vector alpha = (trial < 20 ? 3 : 300) * random_matrix(6, 1, random);
    expect_same_sums(random_family(dim), random_grid(dim, 1), alpha);
  }
}

TEST_P(TensorGrids, SumsAgreeAcrossSlabs) {
  Grid grid(3, AxisRule(Vector::LinSpaced(41, -1, 1), 1));
  expect_same_sums(random_family(3), grid, 30 * random_matrix(6, 1, random));
}

TEST_P(TensorGrids, MassesAlongTheFirstAxisAgree) {
  for (int dim = 2; dim <= 5; ++dim) {
    const Polynomial family = random_family(dim);
    const Grid grid = random_grid(dim, 2);
    const Vector alpha = 0.1 * random_matrix(6, 1, random);
    const Vector logs = log_weights_of(grid) - family.statistics(points_of(grid)) * alpha;
    const TensorSums sums(family, grid, IntMatrix(0, dim), kernels_for(GetParam()));
    EXPECT_LT((sums.log_masses(alpha, pool) - log_marginal_of(grid, logs, 0)).norm(), 1e-12);
  }
}

TEST_P(TensorGrids, CovariancesAgree) {
  for (int dim = 2; dim <= 4; ++dim) {
    const Polynomial family = random_family(dim);
    const Grid grid = random_grid(dim, 3);
    const Vector alpha = 0.3 * random_matrix(6, 1, random);
    TableMeasure table = table_of(family, grid);
    const auto tensor = PolynomialIntegrand(family).on(grid);
    EXPECT_NEAR(tensor->tilt(alpha, pool), table.tilt(alpha, pool), 1e-12);
    EXPECT_TRUE(tensor->covariance(pool).isApprox(table.covariance(pool), 1e-10));
  }
}

INSTANTIATE_TEST_SUITE_P(EachInstructionSet, TensorGrids,
                         testing::ValuesIn(available_instruction_sets()),
                         [](const auto& set) { return set.param; });

}  // namespace pfcore
