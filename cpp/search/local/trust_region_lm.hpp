// Levenberg-Marquardt for a user's residuals, with a trust region (Moré, 1978).
//
// A trial that leaves the floor of a curved valley is corrected back to it, on the same Jacobian.
// After a good step, Broyden's update lets that Jacobian serve again.
#pragma once

#include "search/local/descent.hpp"

namespace pfcore {

class TrustRegionLm : public Descent {
 public:
  using Descent::Descent;

  OptimiserKind kind() const override { return OptimiserKind::kLevenbergMarquardt; }
  std::unique_ptr<LocalOptimiser> clone() const override {
    return std::make_unique<TrustRegionLm>(*this);
  }

  Matrix neighbourhood(const Context& context) const override;
  void transfer(const Fields& io, const Context& context) override;

 private:
  void prepare(const Context& context) override;
  std::vector<Vector> propose(const Context& context, Index count) override;
  bool learn(const Context& context, const std::vector<Point>& trials) override;
  std::pair<Vector, Vector> slopes() const override;
  Index warm_up(const Context& context) const override;

  void learn_residual_curvature();
  Matrix hessian() const;
  double merit(const Vector& residuals) const;
  Vector predicted(const Vector& u) const;
  Matrix metric(const Context& context) const;
  bool plan_correction(const Context& context, const Point& trial, double expected);
  void resize_region(const Context& context, double gain, double expected, double length);
  void carry_over(const Context& context, const Point& trial);

  /// From `balancing_weights`.
  Vector weights_;
  /// Whether Broyden's update has changed the Jacobian.
  bool updated_ = false;
  /// How much of the metric the last step added to the Hessian.
  double added_ = 0;

  /// Without noise: the Hessian's second-order term, and the last measured Jacobian with its point.
  Matrix residual_curvature_;
  double last_value_ = 0;
  Vector last_place_;
  Matrix last_jacobian_;

  /// While a trial is corrected: its first point, its best point so far, and the next to try.
  Index corrections_ = 0;
  Vector aim_;
  Point candidate_;
  Vector corrected_;
};

}  // namespace pfcore
