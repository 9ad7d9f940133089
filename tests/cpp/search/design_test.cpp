#include "search/design.hpp"

#include <gtest/gtest.h>

#include "search/bench.hpp"

namespace pfcore {

TEST(Design, ItsPointsLieAtTheCentreAndOnTwoEllipsoids) {
  Bench bench(noisy_bowl(0.1), false);
  const Design design = bench.design_at(vec({1, -2}), vec({0.5, 0.01}), 100);
  std::array<int, 3> counts{};
  for (const Id id : design.ids) {
    const double radius =
        (bench.study.log[id].x - vec({1, -2})).cwiseQuotient(vec({0.5, 0.01})).norm();
    const int shell = radius < kInnerRadius / 2 ? 0 : radius < 2 * kInnerRadius ? 1 : 2;
    EXPECT_NEAR(radius, vec({0, kInnerRadius, 1})[shell], 1e-9);
    ++counts[shell];
  }
  EXPECT_EQ(counts, (std::array<int, 3>{25 + 20, 20, 60}));
  EXPECT_EQ(design.replicates(bench.study.log).size(), 45U);
}

TEST(Design, ItsCoordinatesSurviveAnyTurnsAndStretches) {
  const Bench bench(noisy_bowl(0.1), false);
  Design design(bench.context, vec({1, -2}), {});
  Random random(3);
  for (int step = 0; step < 20; ++step) {
    const double angle = 7 * random.uniform();
    design.rotate(Matrix{{std::cos(angle), -std::sin(angle)}, {std::sin(angle), std::cos(angle)}});
    design.stretch(random.below(2), std::exp(random.normal()));
    const Vector z = random.normals(2);
    EXPECT_LT((design.z_of(design.centre + matmul(design.axes, z)) - z).norm(), 1e-6);
  }
}

TEST(Design, MeasuresTheNoiseAndKeepsWithinTheBounds) {
  Bench bench(noisy_bowl(0.1), false, {vec({0, 0}), vec({1, 1})});
  const Design design = bench.design_at(vec({0, 0.5}), vec({0.2, 0.2}), 1000);
  for (const Id id : design.ids) EXPECT_GE(bench.study.log[id].x[0], 0);
  // A deviation from 450 replicates has a standard error of 1/30 of itself.
  EXPECT_NEAR(design.noise(bench.context), 0.1, 4 * 0.1 / 30);
}

}  // namespace pfcore
