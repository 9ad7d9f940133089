#include "search/local/cma_es.hpp"

#include <gtest/gtest.h>

#include "base/statistics.hpp"
#include "helpers.hpp"

namespace pfcore {

/// Ten draws, ranked by `value`.
template <class Value>
static Matrix ranked_draws(const CmaEs& cma, const Value& value, Random& random) {
  const Matrix draws =
      (random_matrix(10, cma.mean().size(), random) * cma.axes().transpose()).rowwise() +
      cma.mean().transpose();
  return rows_of(draws, ranking(Vector::NullaryExpr(
                            10, [&](Index i) { return value(draws.row(i).transpose()); })));
}

// Worked by hand from the tutorial's equations, for n = 2 and lambda = 4.
TEST(CmaEs, OneUpdateIsTheTutorials) {
  CmaEs cma(vec({1, 1}), vec({1, 1}), 0.5);
  cma.update(Matrix{{1.5, 1}, {1, 1.5}, {0.5, 1}, {1, 0.5}}, 4, false);
  const double first = std::log(2.5) / (std::log(2.5) + std::log(1.25));
  const Vector y = vec({first, 1 - first});
  EXPECT_LT((cma.mean() - (vec({1, 1}) + 0.5 * y)).norm(), 1e-15);

  const double mu_eff = 1 / y.squaredNorm();
  const double c_sigma = (mu_eff + 2) / (mu_eff + 7);
  const double c_c = (4 + mu_eff / 2) / (6 + mu_eff);
  const double c_1 = 2 / (3.3 * 3.3 + mu_eff);
  const double path =
      std::sqrt(c_sigma * (2 - c_sigma)) / (std::sqrt(2.0) * (1 - 1 / 8.0 + 1 / 84.0));
  const double sigma = 0.5 * std::exp(c_sigma / (1 + c_sigma) * (path - 1));
  // Every draw lies on an axis, so only the rank-one update reaches the corner of the covariance.
  const double corner = c_1 * c_c * (2 - c_c) * mu_eff * y[0] * y[1];
  EXPECT_NEAR((cma.axes() * cma.axes().transpose())(0, 1), square(sigma) * corner, 1e-14);
}

TEST(CmaEs, LearnsTheInverseHessianOfAQuadratic) {
  Random random(0);
  const Matrix root = vec({1, 10, 100, 1000}).asDiagonal() * random_matrix(4, 4, random);
  CmaEs cma(Vector::Ones(4), Vector::Ones(4), 0.5);
  const auto value = [&](const Vector& x) { return (root * x).squaredNorm(); };
  for (int generation = 0; generation < 250; ++generation)
    cma.update(ranked_draws(cma, value, random), 10, false);
  EXPECT_LT(value(cma.mean()), 1e-15);
  const Vector lengths = (root * cma.axes()).colwise().norm();
  EXPECT_LT(lengths.maxCoeff() / lengths.minCoeff(), 5);
  EXPECT_LT((cma.whitening() * cma.axes() - Matrix::Identity(4, 4)).norm(), 1e-9);
}

TEST(CmaEs, SigmaGrowsOnASlopeAndOneFarPointCannotBlowItUp) {
  Random random(1);
  CmaEs sloped(Vector::Zero(3), Vector::Ones(3), 1);
  for (int generation = 0; generation < 20; ++generation)
    sloped.update(ranked_draws(sloped, [](const Vector& x) { return x[0]; }, random), 10, false);
  EXPECT_GT(sloped.sigma(), 30);

  CmaEs injected(Vector::Zero(3), Vector::Ones(3), 1);
  Matrix draws = random_matrix(10, 3, random);
  draws(0, 0) = 1e6;
  injected.update(draws, 10, false);
  EXPECT_LT(injected.deviations().maxCoeff(), 3);
}

}  // namespace pfcore
