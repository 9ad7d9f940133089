#include "posterior/smc_sampler.hpp"

#include <gtest/gtest.h>

#include <set>

#include "base/statistics.hpp"

namespace pfcore {
namespace {

constexpr Index kParticles = 4000;

Vector wide_gaussian(const Matrix& points) { return -points.rowwise().squaredNorm() / 18; }

/// A quarter of the mass is around (-4, 0) and the rest around (4, 0), with deviations of 0.1. None
/// is below the first axis.
Vector two_half_modes(const Matrix& points) {
  return Vector::NullaryExpr(points.rows(), [&](Index i) {
    const double squares = square(std::abs(points(i, 0)) - 4) + square(points(i, 1));
    return points(i, 1) < 0 ? -kInfinity : std::log(points(i, 0) > 0 ? 3 : 1) - 50 * squares;
  });
}

SmcDraws tempered_modes(ThreadPool& pool) {
  Random random(1);
  const Matrix starts = Matrix::NullaryExpr(kParticles, 2, [&] { return 3 * random.normal(); });
  return temper(starts, wide_gaussian, two_half_modes, 0.01, Random(2), pool);
}

void expect_two_half_modes(const Matrix& points) {
  // Half of the particles are taken to be independent.
  const double root = std::sqrt(kParticles / 2.0);
  EXPECT_NEAR((points.col(0).array() > 0).cast<double>().mean(), 0.75, 4 * 0.44 / root);
  EXPECT_NEAR(points.col(1).mean(), 0.0798, 4 * 0.06 / root);
  EXPECT_NEAR(std::sqrt(column_variances(points.col(0).cwiseAbs())[0]), 0.1, 4 * 0.071 / root);
  EXPECT_GE(points.col(1).minCoeff(), 0);
}

TEST(SmcSampler, FindsTheSharesOfNarrowModesAtAnEdge) {
  ThreadPool pool;
  expect_two_half_modes(tempered_modes(pool).points);
}

TEST(SmcSampler, MultipliesAFewDrawsIntoManyDistinctOnes) {
  ThreadPool pool;
  const Matrix few = tempered_modes(pool).points.topRows(500);
  const Matrix many = multiply(few, two_half_modes, kParticles, 0.01, Random(3), pool).points;
  expect_two_half_modes(many);
  EXPECT_GT(std::set<double>(many.col(0).begin(), many.col(0).end()).size(), 0.98 * kParticles);
}

TEST(SmcSampler, TheNextPowerLeavesHalfOfThePossibleParticles) {
  // With weights 1, w, w, w the effective size is 2 where 3 w^2 + 6 w = 1.
  const Vector logs{{0, -10, -10, -10, -kInfinity}};
  const double power = -std::log(2 / std::sqrt(3.0) - 1) / 10;
  EXPECT_NEAR(next_power(logs, 1), power, 0.05 * power);
  EXPECT_EQ(next_power(logs, 0.1), 0.1);
}

TEST(SmcSampler, RefusesATargetWithNoMassAtItsParticles) {
  ThreadPool pool;
  EXPECT_THROW(temper(-Matrix::Ones(10, 2), wide_gaussian, two_half_modes, 0.1, Random(0), pool),
               std::invalid_argument);
}

}  // namespace
}  // namespace pfcore
