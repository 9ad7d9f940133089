#include "search/local_fit.hpp"

#include <gtest/gtest.h>

#include "search/bench.hpp"
#include "search/events.hpp"

namespace pfcore {

static LocalFit fit_of(const Bench& bench, const Design& design) {
  std::optional<LocalFit> fit = LocalFit::of(bench.context, design);
  if (!fit) throw std::logic_error("too few evaluations for a fit");
  return std::move(*fit);
}

TEST(LocalFit, FindsTheMinimumOfAnExactQuadratic) {
  Bench bench(noisy_bowl(0), false);
  Design design = bench.design_at(vec({0.3, -0.1}), vec({1, 0.5}), 20);
  design.least_target = 1;
  // The step is slightly damped.
  EXPECT_LT(fit_of(bench, design).minimum(kInfinity).norm(), 1e-3);
  EXPECT_FALSE(fit_of(bench, design).misfits());
}

TEST(LocalFit, ItsUpperLimitHoldsTheTrueGainAsOftenAsItSays) {
  constexpr int kRuns = 60;
  int held = 0;
  double mean = 0;
  for (int seed = 0; seed < kRuns; ++seed) {
    Bench bench(noisy_bowl(0.1), false);
    const Design design = bench.design_at(vec({0.2, 0.1}), vec({0.8, 0.4}), 60, seed);
    const GainLeft left = fit_of(bench, design).gain_left(Random(seed));
    held += left.most >= 0.08 ? 1 : 0;
    mean += left.most / kRuns;
  }
  EXPECT_LT(mean, 2 * 0.08);
  EXPECT_GT(held, 0.85 * kRuns - 3 * std::sqrt(0.85 * 0.15 * kRuns));
}

TEST(LocalFit, RecoversTheJacobianOfLinearResiduals) {
  const Matrix slopes{{1, 0}, {2, -1}, {0, 3}};
  Bench bench(
      [&](const Evaluation& wanted, Random& random) -> Vector {
        return matmul(slopes, wanted.x) + 0.1 * random.normals(3);
      },
      true);
  const Design design = bench.design_at(vec({0, 0}), vec({1, 1}), 300);
  // Each slope rests on about 120 points at a mean square distance of a half.
  EXPECT_LT((fit_of(bench, design).jacobian() - slopes).cwiseAbs().maxCoeff(),
            4 * 0.1 / std::sqrt(60));
}

TEST(LocalFit, StretchesARoundDesignAlongAValley) {
  Bench bench([](const Evaluation& wanted,
                 Random& random) { return vec({square(wanted.x.sum()) + 0.1 * random.normal()}); },
              false);
  const Design design = bench.design_at(vec({0, 0}), vec({0.6, 0.6}), 200);
  EXPECT_FALSE(fit_of(bench, design).well_shaped());
  const Design next = fit_of(bench, design).reshaped(true).first;
  EXPECT_GT(next.z_of(vec({1, 1})).norm(), 3 * next.z_of(vec({1, -1})).norm());
}

TEST(Events, ThoseOnlyInTheLogCountButACliffDoesNot) {
  constexpr std::uint64_t kUnlucky = 7;
  for (const bool cliff : {false, true}) {
    Bench bench(
        [&](const Evaluation& wanted, Random& random) -> Vector {
          const bool costly = cliff ? wanted.x[0] > 1 : wanted.seed == kUnlucky;
          return noisy_bowl(0.1)(wanted, random).array() + (costly ? 100 : 0);
        },
        false);
    bench.study.request({vec({1.1, 0}), kUnlucky});
    Design design = bench.design_at(vec({0, 0}), vec({0.8, 0.4}), 100);
    for (const Vector& x : count_events(bench.context, fit_of(bench, design), design))
      bench.study.request({x, kUnlucky + 1});
    bench.work();
    EXPECT_TRUE(count_events(bench.context, fit_of(bench, design), design).empty());
    // One event of 100 in 127 calls.
    const double noise = cliff ? 0.1 : 100 / std::sqrt(127);
    EXPECT_NEAR(design.noise(bench.context), noise, 0.4 * noise);
  }
}

}  // namespace pfcore
