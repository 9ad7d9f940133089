#include <gtest/gtest.h>

#include "functions.hpp"
#include "study/study.hpp"

namespace pfcore {

TEST(Log, TakesRepliesInAnyOrderAndEachOnlyOnce) {
  const FunctionProblem problem = problem_of({true});
  Log log(problem);
  for (const double x : {0, 1, 2}) log.add({vec({x, 0})});
  EXPECT_EQ(log.hand_out(2), Ids({0, 1}));
  log.complete(1, vec({3, 4}), 0, 0);
  EXPECT_THROW(log.complete(1, vec({3, 4}), 0, 0), std::invalid_argument);
  EXPECT_THROW(log.complete(2, vec({3, 4}), 0, 0), std::invalid_argument);
  EXPECT_THROW(log.complete(0, vec({3}), 0, 0), std::invalid_argument);
  log.complete(0, vec({1, kInfinity}), 0, 0);
  EXPECT_EQ(log.take_news(), Ids({0, 1}));
  EXPECT_TRUE(log.point(0).failed());
  EXPECT_EQ(log.value(1), 12.5);
  EXPECT_EQ(log.charged() - log.completed(), 1);
  log.set_whitening({vec({3, 2}), {}}, false);
  EXPECT_EQ(log.point(1).residuals, vec({1, 2}));
}

TEST(Log, DropsTheOldestButNeverWhatIsOut) {
  const FunctionProblem problem = problem_of({false});
  Log log(problem, 10 * 5 * sizeof(double));
  for (int k = 0; k < 100; ++k) log.add({vec({static_cast<double>(k), 0})});
  for (const Id id : log.hand_out(100)) {
    if (id != 40) log.complete(id, log[id].x.head(1), 0, 0);
  }
  log.take_news();
  log.trim(0);
  EXPECT_EQ(log.begin(), 40);
  log.complete(40, vec({40}), 0, 0);
  log.take_news();
  log.trim(0);
  EXPECT_EQ(log.dropped(), 90);
  EXPECT_EQ(log.value(90), 90);
  EXPECT_TRUE(log.point(89).failed());
}

TEST(Study, RefusesWhatBreaksAConstraintOrTheLimitAtNoCost) {
  FunctionProblem problem = problem_of({false});
  problem.excess = [](const RowMatrix& points) { return RowMatrix(points.col(0)); };
  Study study(problem, kLogBytes);
  study.budget.set_total(1);
  for (const double x : {1.0, kInfinity, -1.0, -2.0}) study.request({vec({x, 0})});
  EXPECT_EQ(study.log.hand_out(4), Ids({2}));
  EXPECT_TRUE(study.log.finished({0, 1, 3}));
}

}  // namespace pfcore
