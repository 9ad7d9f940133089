#include "search/local/local_optimiser.hpp"

#include <gtest/gtest.h>

#include "functions.hpp"

namespace pfcore {

/// What is left of the start's value after an optimiser has had 400 evaluations of a noisy bowl.
/// The user's map goes `pull` of the way to the minimum. With `reload`, the optimiser is saved and
/// restored while each round is out.
static double share_left(OptimiserKind kind, double pull = 0.3, bool reload = false) {
  const bool residuals = kind == OptimiserKind::kLevenbergMarquardt;
  const auto errors = [](const Vector& x) { return vec({x[0] - 0.5, 2 * (x[1] + 0.25)}); };
  const auto fun = [&](const Evaluation& wanted, Random& random) -> Vector {
    if (wanted.call == Call::kMap) return wanted.x + pull * (vec({0.5, -0.25}) - wanted.x);
    if (residuals) return errors(wanted.x) + 1e-3 * random_matrix(2, 1, random);
    return vec({errors(wanted.x).squaredNorm() + 1e-3 * random.normal()});
  };
  const FunctionProblem problem = problem_of({residuals, false, true});
  const Space space(problem, Scales::guessed(problem), false);
  Study study(problem, kLogBytes);
  const Context context{study, space, 400};
  for (const std::uint64_t seed : {1, 2}) study.request({vec({1, 0.5}), seed});
  work_off(study.log, fun);
  study.take_news();
  AnyOptimiser optimiser(kind, context, context.read(0), 1);
  for (int round = 0; study.log.completed() < 400; ++round) {
    optimiser->ask(context, 0, Random(1).fork(round));
    if (reload) {
      Archive archive;
      optimiser.transfer(Fields::writing(archive), context);
      optimiser = {};
      optimiser.transfer(Fields::reading(archive), context);
    }
    work_off(study.log, fun);
    study.take_news();
    optimiser->collect(context);
  }
  return errors(optimiser->estimate()).squaredNorm() / errors(vec({1, 0.5})).squaredNorm();
}

constexpr double kMostLeft = 1e-3;

TEST(LocalOptimisers, EachDescendsAndResumesToTheSameBits) {
  for (int kind = 0; kind <= static_cast<int>(OptimiserKind::kLast); ++kind) {
    const double left = share_left(static_cast<OptimiserKind>(kind));
    EXPECT_LT(left, kMostLeft) << "kind " << kind;
    EXPECT_EQ(left, share_left(static_cast<OptimiserKind>(kind), 0.3, true)) << "kind " << kind;
  }
}

TEST(LocalOptimisers, OneThatDoesNothingFailsTheHarness) {
  EXPECT_GT(share_left(OptimiserKind::kUserMap, 0), kMostLeft);
}

}  // namespace pfcore
