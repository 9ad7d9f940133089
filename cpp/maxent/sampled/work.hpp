// The threads of a fit by sampling, and its budget of work.
#pragma once

#include "base/thread_pool.hpp"

namespace pfcore {

struct Work {
  ThreadPool& threads;
  /// In "rough nanoseconds": counted from operations, so that no result depends on the clock.
  double budget;
  double spent = 0;

  double left() const { return budget - spent; }
  /// Whether a sample of this cost would be out of reach even with a better proposal.
  bool hopeless(double cost) const { return cost > 100 * budget; }
};

}  // namespace pfcore
