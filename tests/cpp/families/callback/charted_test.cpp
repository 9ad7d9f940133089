#include <gtest/gtest.h>

#include "families/callback/charted_integrand.hpp"
#include "families/callback/charted_target.hpp"
#include "families/states/state_target.hpp"
#include "helpers.hpp"
#include "tempered_sample.hpp"

namespace pfcore {

static ChartedFamily charted(const BatchFunction& potentials, int size, const Box& support) {
  const Index dim = support.size();
  const Chart chart(support, Vector::Zero(dim), Vector::Ones(dim), Matrix::Identity(dim, dim));
  return {potentials, {}, chart, {Vector::Zero(size), Matrix::Identity(size, size)}};
}

/// log x and log(1 - x).
static ChartedFamily beta_family() {
  const auto potentials = [](const Matrix& x) {
    return Matrix(Matrix::NullaryExpr(x.rows(), 2, [&](Index row, Index term) {
      return std::log(term == 0 ? x(row) : 1 - x(row));
    }));
  };
  return charted(potentials, 2, {vec({0}), vec({1})});
}

TEST(Chart, InvertsAndHasTheRightJacobian) {
  const Box support{vec({-kInfinity, 1, -kInfinity, 2}), vec({kInfinity, kInfinity, 3, 5})};
  Matrix mixing = Matrix::Identity(4, 4);
  mixing(2, 0) = 0.5;
  const Chart chart(support, vec({1, 0, -1, 0.5}), vec({2, 0.5, 1, 1}), mixing);
  const Matrix t{{0.3, -1.2, 2, 0.7}};
  const Chart::Image image = chart.image(t);
  EXPECT_LT((chart.t_of_x(image.x) - t).norm(), 1e-12);
  const Matrix moved = chart.image(t.replicate(4, 1) + 1e-7 * Matrix::Identity(4, 4)).x;
  const Vector slopes = (moved.diagonal() - image.x.transpose()) / 1e-7;
  EXPECT_NEAR(image.log_jacobian[0], std::log(slopes.prod()), 1e-5);
}

TEST(AxisRule, AClosedOneIsExactUpToTwiceItsOrderLessThree) {
  const AxisRule rule(vec({0, 0.3, 2}), 7, true);
  EXPECT_NEAR(rule.weights.dot(rule.nodes.array().pow(11).matrix()), 4096.0 / 12, 1e-10);
}

TEST(Charted, IntegratesMassThatDoublesCannotResolve) {
  ThreadPool pool;
  const double log_z = ChartedIntegrand(beta_family(), 1e-10)
                           .on({AxisRule(Vector::LinSpaced(25, -18, 18), 16)})
                           ->tilt(vec({0.9, 0.9}), pool);
  EXPECT_NEAR(log_z, 2 * std::lgamma(0.1) - std::lgamma(0.2), 1e-8);
}

TEST(Charted, ChainsOnSeveralThreadsFindTheArcsineLaw) {
  ThreadPool pool(2);
  const ChartedTarget target(beta_family());
  const TemperedSample sample = tempered_sample(target, vec({0.5, 0.5}), 4000, 20, Random(0), pool);
  EXPECT_NEAR(sample.moments[0], -std::log(4.0), 4 * sample.standard_error()[0]);
  EXPECT_NEAR(sample.log_z, std::log(3.141592653589793), 4 * sample.log_z_error);
  EXPECT_FALSE(target.admits(vec({1.1, 0.5})));
}

TEST(Charted, ANarrowConeOfFallingEnergyIsFound) {
  const auto potentials = [](const Matrix& x) {
    Matrix psi(x.rows(), 2);
    psi << x.rowwise().squaredNorm(), (x * vec({0.1, 0.3, 0.3, 0.9})).cwiseAbs2();
    return psi;
  };
  const ChartedTarget target(charted(potentials, 2, Box::whole_space(4)));
  EXPECT_TRUE(target.admits(vec({1, -0.95})));
  EXPECT_FALSE(target.admits(vec({1, -1.05})));
}

TEST(StateTarget, DrawsStatesByTheirWeights) {
  ThreadPool pool(2);
  const StateTarget target(Matrix{{0}, {1}, {5}}, vec({0, std::log(2.0), -kInfinity}));
  const TemperedSample sample = tempered_sample(target, vec({1}), 4000, 20, Random(0), pool);
  EXPECT_NEAR(sample.moments[0], 2 / (2 + std::exp(1.0)), 4 * sample.standard_error()[0]);
  EXPECT_NEAR(sample.log_z, std::log(1 + 2 / std::exp(1.0)), 4 * sample.log_z_error);
}

}  // namespace pfcore
