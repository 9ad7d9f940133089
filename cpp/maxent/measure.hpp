// A finite weighted set of points that stands in for a family's support: a quadrature grid, a list
// of states, or draws to be reweighted. It gives log Z and the moments as exact sums over that set.
#pragma once

#include "base/thread_pool.hpp"
#include "base/types.hpp"

namespace pfcore {

/// The ridge penalty |map * alpha|^2 / 2 + |diagonal .* alpha|^2 / 2. Either part may be empty.
struct Penalty {
  Matrix map;
  Vector diagonal;

  bool empty() const { return map.size() == 0 && diagonal.size() == 0; }
  Vector gradient(const Vector& alpha) const;
  double value(const Vector& alpha) const { return alpha.dot(gradient(alpha)) / 2; }
  Matrix added_to(Matrix hessian) const;
};

class Measure {
 public:
  virtual ~Measure() = default;

  /// Multiplies each weight by exp(-alpha . psi) for the calls below, and returns log Z.
  virtual double tilt(const Vector& alpha, ThreadPool& pool) = 0;

  /// Says that the next tilt's covariance will be wanted, which may spare a sweep.
  virtual void expect_covariance() {}

  virtual Vector moments(ThreadPool& pool) = 0;
  /// Empty where it would be too large. Such a measure overrides the next three instead.
  virtual Matrix covariance(ThreadPool& pool) = 0;
  virtual Vector variances(ThreadPool& pool) { return covariance(pool).diagonal(); }

  /// The step within `limits` that minimises the quadratic model with this gradient.
  virtual Vector newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                             ThreadPool& pool);

  /// Estimates of the multipliers' variances for one observation, where there is no covariance.
  virtual Vector multiplier_variances(const Penalty& /*penalty*/, ThreadPool& /*pool*/) {
    return {};
  }

  /// The sweeps over the points that the last Newton step took.
  virtual int passes_of_step() const { return 2; }

  /// Whether the points still represent the density at the present tilt.
  virtual bool trusted() const { return true; }

  /// No distribution on these points has less entropy. An objective below it proves that none has
  /// the target moments.
  virtual double least_entropy() const = 0;
};

}  // namespace pfcore
