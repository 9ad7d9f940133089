#include "base/thread_pool.hpp"

#include <gtest/gtest.h>

#include <stdexcept>

namespace pfcore {

TEST(ThreadPool, RunsEachIndexOnce) {
  ThreadPool pool(4);
  for (int count = 0; count < 200; ++count) {
    std::vector<int> runs(count);
    pool.for_each(count, [&](int index, int /*worker*/) { ++runs[index]; });
    ASSERT_EQ(runs, std::vector<int>(count, 1));
  }
}

TEST(ThreadPool, PassesOnAnExceptionAndWorksAfterwards) {
  ThreadPool pool(3);
  const auto fail_once = [](int index, int /*worker*/) {
    if (index == 17) throw std::domain_error("17");
  };
  EXPECT_THROW(pool.for_each(100, fail_once), std::domain_error);
  std::atomic<int> runs{0};
  pool.for_each(10, [&](int /*index*/, int /*worker*/) { ++runs; });
  EXPECT_EQ(runs, 10);
}

TEST(ThreadPool, AnInterruptStopsEndlessTasksOnEveryThread) {
  ThreadPool pool(3, [] { throw std::domain_error("stop"); });
  const auto endless = [&](int /*index*/, int /*worker*/) {
    while (true) pool.poll();
  };
  EXPECT_THROW(pool.for_each(3, endless), std::domain_error);
}

}  // namespace pfcore
