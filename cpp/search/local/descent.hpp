// The base of the Newton-like optimisers: each iteration measures a derivative, then tries steps
// based on it until one is accepted.
//
// An iteration runs under one seed, so that common random numbers pair its comparisons. Under noise
// it first measures its point again, since the accepted value is biased low. Spare evaluations go
// to the derivatives at the trials, so that an iteration takes one batch.
#pragma once

#include "search/local/differences.hpp"

namespace pfcore {

class Descent : public LocalOptimiser {
 public:
  Descent(const Context& context, const Point& start, double damping);

  Index wanted(const Context& context) const override;
  double damping() const override;
  void set_damping(double damping) override;
  double gain_in_sight(const Context& context) const override;
  SlopeErrors slope_errors(const Context& context) const override;
  void transfer(const Fields& io, const Context& context) override;

 protected:
  /// The most radii that are tried at once, and the most rounds of trials on one derivative.
  static constexpr Index kMostTrials = 9;
  /// In the space's scales.
  static constexpr double kLongestRadius = 10;

  /// 1, 1/2, 2, 1/4, ...: the radii that are tried at once, as multiples of the current one.
  static double ladder_ratio(Index rung);

  /// Called when a new derivative has been measured.
  virtual void prepare(const Context& context) = 0;
  /// Up to `count` points to try. An empty list ends the iteration.
  virtual std::vector<Vector> propose(const Context& context, Index count) = 0;
  /// Processes the trials' results. True if more trials should use this derivative.
  virtual bool learn(const Context& context, const std::vector<Point>& trials) = 0;
  /// The gradient of the value, and the curvature along each axis.
  virtual std::pair<Vector, Vector> slopes() const = 0;
  virtual Index warm_up(const Context& context) const = 0;

  /// Moves to `point`, and keeps the derivative.
  void accept(const Point& point);
  bool has_derivative() const { return has_derivative_; }
  const Vector& difference_steps() const { return differences_.steps(); }

  /// The noise variance of each output.
  Vector variances_;
  /// The longest step, in the space's scales.
  double radius_;
  /// This iteration's decrease in the value, and whether the radius limited its steps.
  double gain_ = 0;
  bool held_back_ = false;
  Index trials_ = 0;
  Index stalls_ = 0;

 private:
  /// The start of the iteration that would follow if the trial at `u` were accepted.
  struct Lookahead {
    Vector u;
    Differences differences;
    std::uint64_t seed;
    /// The id of the replicate at `u`. The evaluations for the differences follow it.
    Id first;
  };

  void request_round(const Context& context, Index count, Random& random) override;
  void tell(const Context& context, const Ids& round) override;

  bool wants_central(const Context& context) const;
  void request_trials(const Context& context, Index spare, Random& random);
  void take_trials(const Context& context, const Ids& round);
  void take_derivative(const Context& context, Id first);
  bool wants_replicate(const Context& context) const;
  void begin_iteration(const Context& context);
  void end_iteration(const Context& context);

  Differences differences_;
  std::uint64_t seed_ = 0;
  bool has_derivative_ = false;
  /// Whether the last round began with a replicate of the incumbent.
  bool asked_replicate_ = false;
  std::vector<Lookahead> lookaheads_;
};

}  // namespace pfcore
