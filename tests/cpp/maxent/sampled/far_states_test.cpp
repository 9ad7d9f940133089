#include "maxent/sampled/far_states.hpp"

#include <gtest/gtest.h>

#include "families/callback/level_target.hpp"
#include "helpers.hpp"

namespace pfcore {
namespace {

TEST(FarStates, AModeThatTheDrawsLackIsWeighed) {
  constexpr int kBits = 20;
  // All zeros and all ones are deep wells, and the second has e^-2 of the first's mass.
  const auto energy = [](double ones) { return 0.5 * ones * (kBits - ones) + 0.1 * ones; };
  const auto table = [&](const Matrix& points) {
    Matrix values = Matrix::Zero(points.rows(), 2);
    values.col(0) = points.rowwise().sum().unaryExpr(energy);
    return values;
  };
  const LevelTarget target(std::vector<Index>(kBits, 2), 1, table, {});
  const double log_z = std::log((1 + std::exp(-2)) * (1 + kBits * std::exp(-energy(1))));
  Matrix known = Matrix::Zero(100, kBits);
  const auto missing = [&] {
    const auto far = far_states(target, vec({1}), log_z, known, Random(0));
    return far ? far->missing : 0;
  };
  // About 150 of the 256 draws are the well itself, so its mass is known to 5%.
  EXPECT_NEAR(missing(), 1 / (1 + std::exp(2)), 0.025);
  known.topRows(12).setOnes();
  EXPECT_EQ(missing(), 0);
}

}  // namespace
}  // namespace pfcore
