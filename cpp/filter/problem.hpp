// What the filter minimises: an objective that can be measured only with noise.
#pragma once

#include <vector>

#include "base/fields.hpp"
#include "base/random.hpp"
#include "base/thread_pool.hpp"

namespace pfcore {

/// A position and what was measured there. A failed measurement has an infinite value.
struct Point {
  Vector x;
  double value = kInfinity;
  /// The standard error of the value.
  double noise = 0;
  Vector residuals;
  Matrix jacobian;
  /// Whatever makes a measurement nearby cheaper, such as the last state of the chains.
  Vector warm_start;
  /// The Gelman-Rubin ratio of the chains behind the measurement. Not saved.
  double r_hat = 1;

  /// The residuals of each measurement that went into a pooled one, as rows.
  Matrix replicates;

  bool failed() const { return !(value < kInfinity); }

  void transfer(const Fields& io, Index dim);

  /// A point that has not been measured.
  static Point at(Vector place) {
    Point point;
    point.x = std::move(place);
    return point;
  }
};

class Problem {
 public:
  virtual ~Problem() = default;

  virtual const Box& bounds() const = 0;

  /// False where it is known, without measuring, that a measurement would fail.
  virtual bool admits(const Vector& /*x*/) const { return true; }

  /// Whether a point read from a file has the shape of this problem's measurements.
  virtual bool recognises(const Point& /*point*/) const { return true; }

  /// Measures a batch of points at their `x`.
  virtual void evaluate(const std::vector<Point*>& points, Random random, ThreadPool& pool) = 0;

  /// The objective value of these residuals.
  virtual double value_of(const Vector& residuals) const = 0;

  /// The standard deviation in the filter's Gaussian weights, given the best point.
  virtual double observation_noise(const Point& best) const { return best.noise; }

  /// Measurements made so far.
  Index evaluations = 0;
};

/// Measures each point afresh `repeats` times, and pools the measurements.
std::vector<Point> remeasure(Problem& problem, const std::vector<Point>& points, int repeats,
                             Random random, ThreadPool& pool);

}  // namespace pfcore
