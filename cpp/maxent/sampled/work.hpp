#pragma once

#include "base/thread_pool.hpp"

namespace pfcore {

/// The threads of a fit by sampling, and its work so far.
struct Work {
  ThreadPool& threads;
  /// In rough nanoseconds. They count operations, so that results never depend on the clock.
  double budget;
  double spent = 0;

  double left() const { return budget - spent; }
  /// Whether a sample of this cost is out of reach. A better mixture can cut it, but not so far.
  bool hopeless(double cost) const { return cost > 100 * budget; }
};

}  // namespace pfcore
