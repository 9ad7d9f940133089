#pragma once

#include "move/function/descent.hpp"

namespace pfcore {

/// Steps against a scalar's gradient with a BFGS gain, each shortened until it helps. The gradient
/// is the user's, or comes from differences.
class QuasiNewton : public StepperOf<QuasiNewton, StepperKind::kQuasiNewton, Descent> {
 public:
  using StepperOf::StepperOf;

  void transfer(Transfer& io, const FunctionProblem& problem) override;

 private:
  void prepare(const Context& context) override;
  std::vector<Vector> propose(const Context& context, Index count) override;
  bool learn(const Context& context, const std::vector<Point>& trials) override;
  std::pair<Vector, Vector> slopes() const override;
  Index probation(const Context& context) const override;

  void update_hessian(const Context& context, const Vector& gradient);

  /// All are empty until the first gradient.
  Matrix hessian_;
  Vector last_place_;
  Vector last_gradient_;
  Vector direction_;
  bool calibrated_ = false;
};

}  // namespace pfcore
