#include "move/function/stepper.hpp"

#include <gtest/gtest.h>

#include "functions.hpp"
#include "move/function/regression.hpp"
#include "move/function/round.hpp"

namespace pfcore {

/// What is left of the start's value after a move has had 400 evaluations of a noisy bowl. The
/// user's map goes `pull` of the way to the minimum. With `reload`, the move is saved and restored
/// after every round.
static double share_left(StepperKind kind, double pull = 0.3, bool reload = false) {
  const bool residuals = kind == StepperKind::kLevenbergMarquardt;
  const auto misses = [](const Vector& x) { return vec({x[0] - 0.5, 2 * (x[1] + 0.25)}); };
  const auto problem = problem_of(
      [&](const Request& request, Random& random) -> Vector {
        const Vector& x = request.x;
        if (request.call == Call::kMap) return x + pull * (vec({0.5, -0.25}) - x);
        if (residuals) return misses(x) + 1e-3 * random_matrix(2, 1, random);
        return vec({misses(x).squaredNorm() + 1e-3 * random.normal()});
      },
      {residuals, false, true});
  const Space space(*problem, Scales::guessed(*problem), false);
  NoiseProfile noise;
  noise.note_noise();
  const Context context{*problem, space, noise, 400};
  const Point start = problem->measure({{vec({1, 0.5})}})[0];
  std::shared_ptr<const Stepper> stepper = make_stepper(kind, context, start, 1);
  for (int round = 0; problem->evaluations < 400; ++round) {
    const std::shared_ptr<Stepper> next = stepper->clone();
    std::vector<Turn> turns{{next.get(), context}};
    run_round(*problem, turns, {}, Random(1).fork(round));
    stepper = next;
    if (!reload) continue;
    Archive archive;
    Transfer out{Writer(archive, "move")};
    transfer_stepper(out, context, stepper);
    Transfer in{Reader(archive, "move")};
    transfer_stepper(in, context, stepper);
  }
  return misses(stepper->estimate()).squaredNorm() / misses(start.x).squaredNorm();
}

constexpr double kMostLeft = 1e-3;

TEST(Steppers, EachDescendsAndResumesToTheSameBits) {
  for (int kind = 0; kind <= static_cast<int>(StepperKind::kLast); ++kind) {
    const double left = share_left(static_cast<StepperKind>(kind));
    EXPECT_LT(left, kMostLeft) << "kind " << kind;
    EXPECT_EQ(left, share_left(static_cast<StepperKind>(kind), 0.3, true)) << "kind " << kind;
  }
}

TEST(Steppers, OneThatDoesNothingFailsTheHarness) {
  EXPECT_GT(share_left(StepperKind::kUserMap, 0), kMostLeft);
}

TEST(Regression, RecoversAQuadraticEvenAmongOutliers) {
  Random random(0);
  const Matrix z = 0.4 * random_matrix(200, 3, random);
  const Matrix hessian{{2, 1, 0}, {1, 4, -3}, {0, -3, 1}};
  Vector values = (z * hessian).cwiseProduct(z).rowwise().sum() / 2 + z * vec({1, 2, 3});
  const Regression clean({z, values, {}}, Regression::Fit::kMeans, true);
  EXPECT_LT((clean.hessian(0) - hessian).norm(), 0.01);
  EXPECT_LT((clean.jacobian_at(vec({1, 0, 0})) - Matrix{{3, 3, 3}}).norm(), 0.01);

  values += 0.3 * random_matrix(200, 1, random);
  values.head(4) += vec({1e3, -1e4, 1e5, -1e3});
  const Regression robust({z, values, {}}, Regression::Fit::kCentres, true);
  const double error = 0.3 * std::sqrt(robust.slope_covariance().trace());
  EXPECT_LT((robust.jacobian_at(vec({0, 0, 0})) - Matrix{{1, 2, 3}}).norm(), 3 * error);
}

}  // namespace pfcore
