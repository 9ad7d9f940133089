#include "base/linalg.hpp"

#include <gtest/gtest.h>

namespace pfcore {
namespace {

TEST(NormalEquations, ASystemThatRoundingMadeIndefiniteIsStillSolved) {
  const Matrix nearly_singular{{1, 1 + 1e-11}, {1 + 1e-11, 1}};
  const Vector b{{2, 2}};
  EXPECT_LT((nearly_singular * solve_normal_equations(nearly_singular, b) - b).norm(), 1e-8);
  EXPECT_TRUE(solve_normal_equations(Matrix{{0, 1}, {1, 0}}, b).hasNaN());
}

}  // namespace
}  // namespace pfcore
