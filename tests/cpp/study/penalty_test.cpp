#include "study/penalty.hpp"

#include <gtest/gtest.h>

#include "functions.hpp"
#include "study/study.hpp"

namespace pfcore {

/// Which of these values, each from a point of its own, end up as failures.
static std::vector<bool> failures_among(const std::vector<double>& values) {
  const FunctionProblem problem = problem_of({});
  Study study(problem, kLogBytes);
  for (const double value : values) {
    const Id id = study.request({vec({1e-3 * static_cast<double>(study.log.end()), 0})});
    study.log.hand_out(1);
    study.log.complete(id, vec({value}), 0, 0);
    study.take_news();
  }
  std::vector<bool> failed(values.size());
  for (Id id = 0; id < study.log.end(); ++id) failed[id] = study.log[id].reason == kPenaltyReason;
  return failed;
}

TEST(Penalties, ARoundOneFailsEvenIfItCameFirst) {
  EXPECT_EQ(failures_among({1e12, 3, 1e12}), (std::vector{true, false, true}));
}

TEST(Penalties, AnyOtherMustComeTwice) {
  EXPECT_EQ(failures_among({3, 1.234e9, 1e9 + 3}), (std::vector{false, false, false}));
  EXPECT_EQ(failures_among({3, 1.234e9, 1.234e9}), (std::vector{false, true, true}));
}

TEST(Penalties, ARoundNumberOfTheUsualSizeIsAValue) {
  EXPECT_EQ(failures_among({3.14e11, 1e12, 1e12}), (std::vector{false, false, false}));
}

}  // namespace pfcore
