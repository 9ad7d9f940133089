#include "tables/tabular/latent_mixture.hpp"

#include <gtest/gtest.h>

#include "base/normal.hpp"
#include "tables/tabular/latent_fit.hpp"

namespace pfcore {
namespace {

TEST(TruncatedNormal, AgreesWithQuadrature) {
  for (const auto& [lower, upper] :
       std::vector<std::array<double, 2>>{{-1, 2}, {0.3, 0.4}, {-9, -7}, {4, 30}, {-41, -40}}) {
    const Eigen::ArrayXd x = Eigen::ArrayXd::LinSpaced(20'001, lower, upper);
    const double peak = x.square().minCoeff() / 2;
    Eigen::ArrayXd masses = (peak - x.square() / 2).exp() * (x[1] - x[0]);
    masses[0] /= 2;
    masses[20'000] /= 2;
    const double mean = (masses * x).sum() / masses.sum();
    const Truncation found = truncated_normal(lower, upper);
    EXPECT_NEAR(found.log_probability, std::log(masses.sum()) - peak + normal_log_density(0), 1e-3);
    EXPECT_NEAR(found.mean, mean, 1e-4);
    EXPECT_NEAR(found.variance, (masses * (x - mean).square()).sum() / masses.sum(), 1e-4);
  }
}

TEST(LatentMixture, EveryKernelGivesAnIntervalAfterAPointItsExactChance) {
  const LatentMixture mixture({{0, {Vector{{0.5, -1}}, Matrix{{4, 1.2}, {1.2, 1}}}, {}}});
  std::vector<float> scratch(std::size_t{7} * kGaussiansInBlock);
  for (const std::string& name : available_instruction_sets()) {
    for (const auto& [lower, upper] :
         std::vector<std::array<float, 2>>{{-1, 2}, {0.25, 0.3125}, {-1e4, -6}}) {
      const std::array<ObservedCell, 2> cells{{{0, 2.5, 2.5, 0}, {1, lower, upper, upper - lower}}};
      std::array<float, kGaussiansInBlock> found{};
      kernels_for(name).observe_cells(mixture.block(0), cells.data(), 2, found.data(),
                                      scratch.data());
      const double chance = normal_cdf((upper + 0.4) / 0.8) - normal_cdf((lower + 0.4) / 0.8);
      EXPECT_NEAR(found[0], normal_log_density(1) + std::log(chance / 2), 1e-4) << name;
    }
  }
}

TEST(LatentMixture, FindsTheCorrelationBehindTwoSignsAndDrawsFromIt) {
  constexpr Index kRows = 150;
  MixedRows rows{{RowMatrix(kRows, 2), RowMatrix(kRows, 2), RowMatrix(kRows, 1)},
                 Vector::Ones(kRows),
                 {0, 1},
                 {Vector::Constant(3, 1.0 / 3)}};
  std::vector<int> folds;
  Random random(0);
  for (Index i = 0; i < kRows; ++i) {
    const std::array<bool, 2> signs{i % 2 == 0, (i % 2 == 0) == (i % 10 > 1)};
    for (Index j = 0; j < 2; ++j) {
      rows.cells.lower(i, j) = signs.at(j) ? 0 : -1e4;
      rows.cells.upper(i, j) = signs.at(j) ? 1e4 : 0;
    }
    rows.cells.labels(i, 0) = random.below(3);
    folds.push_back(random.below(5));
  }
  ThreadPool pool(2);
  const LatentMixture mixture =
      LatentMixture::read(fit_latent_mixture(rows, folds, pool).mixture.write());
  const double gap = std::numeric_limits<double>::quiet_NaN();
  const Cells first_is_positive{RowMatrix{{0, gap}}, RowMatrix{{1e4, gap}},
                                RowMatrix::Constant(1, 1, gap)};
  const RowMatrix drawn =
      mixture.complete(first_is_positive, rows.order, 2000, Spread::kRandom, random, pool);
  EXPECT_NEAR((drawn.row(0).array() > 0).cast<double>().mean(), 0.8, 2 * std::sqrt(0.16 / 75));
}

}  // namespace
}  // namespace pfcore
