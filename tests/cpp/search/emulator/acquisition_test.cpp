#include "search/emulator/acquisition.hpp"

#include <gtest/gtest.h>

#include "search/bench.hpp"

namespace pfcore {

/// An emulator of 60 random points in the bench's box, each with these many replicates.
static Emulator emulator_of(Bench& bench, Index replicates) {
  Random random(1);
  for (int site = 0; site < 60; ++site) {
    const Vector x = Vector::NullaryExpr(2, [&] { return 2 * random.uniform() - 1; });
    for (Index k = 0; k < replicates; ++k) bench.study.request({x, random.bits()});
  }
  bench.work();
  bench.study.noise.assume_noise();
  EmulatorMemory memory;
  for (const Id id : bench.study.log.ids()) memory.add(bench.study.log, id, true);
  EXPECT_EQ(memory.sites.size(), 60U);
  std::optional<Emulator> emulator =
      Emulator::fitted(bench.context, memory, 8, Matrix(0, 2), {0, replicates});
  if (!emulator) throw std::logic_error("the emulator could not be fitted");
  return std::move(*emulator);
}

static Box square_box() { return {vec({-1, -1}), vec({1, 1})}; }

TEST(Acquisition, UnderNoiseItSpreadsPointsAroundTheMinimum) {
  Bench bench(noisy_bowl(0.2), false, square_box());
  const Emulator emulator = emulator_of(bench, 1);
  const Vector least = emulator.minimum();
  Acquisition acquisition(emulator, least, Matrix(0, 2), 8, false, Random(2));
  EXPECT_EQ(acquisition.take_minimum(), least);
  std::vector<Vector> taken{least};
  for (int k = 0; k < 7; ++k) {
    const Vector u = acquisition.take();
    EXPECT_TRUE(square_box().contains(u));
    for (const Vector& other : taken) EXPECT_GT((u - other).norm(), 0.01);
    taken.push_back(u);
  }
}

TEST(Emulator, PredictsTheMeansOfReplicatesToWithinTheirNoise) {
  Bench bench(noisy_bowl(1), false, square_box());
  // The median size of a normal error is 0.67 deviations. One of 15 errors is known to 30%.
  EXPECT_NEAR(emulator_of(bench, 100).misfit(), 0.067, 3 * 0.3 * 0.067);
}

TEST(Acquisition, ExploresARivalBasin) {
  Bench bench(
      [](const Evaluation& wanted, Random& random) {
        return vec(
            {10 * square(square(wanted.x[0]) - 0.4) + square(wanted.x[1]) + 0.1 * random.normal()});
      },
      false, square_box());
  const Emulator emulator = emulator_of(bench, 2);
  const Vector least = emulator.minimum();
  const std::vector<Index> rivals = emulator.rivals(1);
  ASSERT_EQ(rivals.size(), 1U);
  EXPECT_LT(emulator.points()(rivals[0], 0) * least[0], 0);
  Acquisition acquisition(emulator, least, Matrix(0, 2), 1, true, Random(2));
  int across = 0;
  for (int k = 0; k < 4; ++k) {
    const Vector u = acquisition.take_distant();
    EXPECT_TRUE(emulator.distant(u, least));
    across += u[0] * least[0] < 0 ? 1 : 0;
  }
  EXPECT_GT(across, 0);
}

}  // namespace pfcore
