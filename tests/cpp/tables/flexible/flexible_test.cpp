#include <gtest/gtest.h>

#include "helpers.hpp"
#include "tables/flexible/dependence_fit.hpp"
#include "tables/flexible/draws.hpp"

namespace pfcore {

TEST(Flexible, IntegratesToItsZAndSurvivesAnArchive) {
  constexpr Index kRows = 30;
  Random random(1);
  Matrix rows(kRows, 2);
  for (Index i = 0; i < kRows; ++i) {
    rows(i, 0) = random.normal();
    rows(i, 1) = 0.8 * rows(i, 0) + 0.6 * random.normal();
  }
  ThreadPool pool(2);
  const Vector weights = Vector::Ones(kRows);
  const MarginFit margin = fit_margin({rows.col(0), weights, kRows}, {}, {-4, 4}, 1, pool);
  const FlexibleDensity fitted = fit_dependence({margin, margin}, rows, weights, pool).density;
  ASSERT_FALSE(fitted.dependences.empty());
  const FlexibleDensity density = FlexibleDensity::read(fitted.write());

  constexpr Index kCells = 40;
  constexpr double kWidth = 8.0 / kCells;
  Matrix grid(kCells * kCells, 2);
  for (Index i = 0; i < kCells; ++i) {
    for (Index j = 0; j < kCells; ++j) {
      grid(i * kCells + j, 0) = -4 + kWidth * (static_cast<double>(i) + 0.5);
      grid(i * kCells + j, 1) = -4 + kWidth * (static_cast<double>(j) + 0.5);
    }
  }
  const double mass = density.log_height(grid).array().exp().sum() * kWidth * kWidth;
  const Normalisation found = normalise(fitted, 0.01, 1e4, random, pool);
  EXPECT_NEAR(found.log_z, std::log(mass), 4 * found.log_z_error + 1e-3);
  EXPECT_LE(sample(density, 50, random, pool).cwiseAbs().maxCoeff(), 4);
}

}  // namespace pfcore
