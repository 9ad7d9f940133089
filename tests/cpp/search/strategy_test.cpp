#include "search/strategy.hpp"

#include <gtest/gtest.h>

namespace pfcore {

using Kinds = std::vector<OptimiserKind>;

static Strategy noisy_strategy() {
  Strategy strategy;
  strategy.exact = false;
  return strategy;
}

TEST(Strategy, TheInitialOptimisersSuitTheNoise) {
  EXPECT_EQ(Strategy().initial_optimisers(),
            Kinds({OptimiserKind::kCmaEs, OptimiserKind::kQuasiNewton}));
  Strategy strategy = noisy_strategy();
  EXPECT_EQ(strategy.initial_optimisers(), Kinds({OptimiserKind::kCmaEs}));
  strategy.pairing_helps = true;
  EXPECT_EQ(strategy.initial_optimisers(),
            Kinds({OptimiserKind::kCmaEs, OptimiserKind::kStochasticApproximation}));
  strategy.additive = strategy.restricted = true;
  EXPECT_EQ(strategy.initial_optimisers(), Kinds({OptimiserKind::kOneSeedCmaEs}));
  strategy.named = OptimiserKind::kUserMap;
  EXPECT_EQ(strategy.initial_optimisers(), Kinds({OptimiserKind::kUserMap}));
}

TEST(Strategy, UnderNoiseEveryChainOfSuccessorsEndsWithTheResponseSurface) {
  for (const bool paired : {false, true}) {
    for (int first = 0; first <= static_cast<int>(OptimiserKind::kLast); ++first) {
      Strategy strategy = noisy_strategy();
      strategy.pairing_helps = paired;
      auto kind = static_cast<OptimiserKind>(first);
      EXPECT_FALSE(strategy.successor_of(kind, Progress::kGaining, strategy.budget, true));
      for (int link = 0; link < 2; ++link)
        kind = strategy.successor_of(kind, Progress::kNoiseBound, strategy.budget, true)
                   .value_or(Choice{kind})
                   .kind;
      EXPECT_EQ(kind, OptimiserKind::kResponseSurface) << "from kind " << first;
      EXPECT_FALSE(strategy.successor_of(kind, Progress::kNoiseBound, 0, true));
    }
  }
}

TEST(Strategy, AnOptimiserWithNoEvidenceGivesWayBeforeTheEnd) {
  EXPECT_TRUE(noisy_strategy().successor_of(OptimiserKind::kSpsa, Progress::kGaining, 100, true));
  EXPECT_FALSE(noisy_strategy().successor_of(OptimiserKind::kCmaEs, Progress::kGaining, 100, true));
}

TEST(Strategy, WithoutNoiseCmaEsRelievesTheOthersUnlessOneWorksAlone) {
  Strategy strategy;
  EXPECT_EQ(strategy.fallback_for(OptimiserKind::kQuasiNewton)
                .value_or(Choice{OptimiserKind::kUserMap})
                .kind,
            OptimiserKind::kCmaEs);
  EXPECT_FALSE(strategy.fallback_for(OptimiserKind::kCmaEs));
  strategy.alone = true;
  EXPECT_FALSE(strategy.fallback_for(OptimiserKind::kQuasiNewton));
}

TEST(Strategy, AnEmulatorGetsANoisyScalarAndLeavesRoomForATestIfOneFits) {
  Strategy strategy = noisy_strategy();
  strategy.dim = 3;
  strategy.budget = 100;
  EXPECT_TRUE(strategy.only_emulates());
  strategy.budget = 400;
  EXPECT_GT(strategy.emulation_size(), 200);
  EXPECT_LT(strategy.emulation_size() + strategy.design_size(), strategy.budget);
  strategy.budget = 2000;
  EXPECT_GT(strategy.emulation_size(), 1000);
  strategy.residuals = true;
  EXPECT_EQ(strategy.emulation_size(), 0);
  strategy.residuals = false;
  strategy.budget = 100;
  strategy.has_derivative = true;
  EXPECT_EQ(strategy.emulation_size(), 0);
}

TEST(Strategy, RefiningGetsMoreAsNoiseMattersMore) {
  const Strategy strategy = noisy_strategy();
  EXPECT_EQ(strategy.reserve(1, false), strategy.budget);
  EXPECT_LT(strategy.reserve(1e6, false), strategy.budget);
  EXPECT_LT(strategy.reserve(1, true), strategy.reserve(1e6, false));
  EXPECT_EQ(Strategy().reserve(1, false), strategy.reserve(1, true));
}

}  // namespace pfcore
