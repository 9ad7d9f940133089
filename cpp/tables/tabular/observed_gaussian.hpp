// A Gaussian of which some coordinates are known exactly, and others only to lie in intervals.
//
// The coordinates are observed one at a time. After an interval, the distribution is replaced by
// the Gaussian with the same mean and covariance. This is assumed-density filtering (Mendell and
// Elston, 1974). It is exact for points and for one last interval, and the probabilities that it
// gives to a grid of intervals always add up to 1. kernels/intervals.hpp computes those.
#pragma once

#include <vector>

#include "base/types.hpp"

namespace pfcore {

/// A standard normal variable, given that it lies in an interval.
struct Truncation {
  /// The log probability of the interval, or the log density if it is a point.
  double log_probability;
  double mean;
  double variance;
};

Truncation truncated_normal(double lower, double upper);

struct Gaussian {
  Vector centre;
  Matrix covariance;
};

class ObservedGaussian {
 public:
  explicit ObservedGaussian(Index dim);

  /// Forgets all observations. `prior` must stay alive until the next reset.
  void reset(const Gaussian& prior);

  void observe(Index axis, double lower, double upper);

  /// The posterior of all coordinates. The next call overwrites it.
  const Gaussian& posterior();
  /// That of some coordinates. Only the lower triangle of its covariance is set.
  const Gaussian& posterior(const std::vector<Index>& axes);

 private:
  const Gaussian* prior_ = nullptr;
  std::vector<Index> axes_;
  // Observation s moves the mean by shifts_[s] c, and lowers the covariance by gains_[s] c c',
  // where c is the covariance with its axis at that time.
  Vector shifts_;
  Vector gains_;
  /// (t, s) holds gains_[s] times the entry of that c for the axis of observation t.
  Matrix eliminated_;
  Vector scratch_;
  Matrix columns_;
  Gaussian posterior_;
};

}  // namespace pfcore
