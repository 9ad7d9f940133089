#pragma once

#include "move/function/stepper.hpp"

namespace pfcore {

/// The user's own iteration. Its step is always taken, unless the function fails there.
class UserMap : public StepperOf<UserMap, StepperKind::kUserMap> {
 public:
  UserMap(const Point& start, double damping) : StepperOf(start), damping_(damping) {}

  Index wanted(const Context& context) const override;
  Requests ask(const Context& context, Index spare, Random random) override;
  void tell(const Context& context, const std::vector<Point>& replies) override;
  double damping() const override { return damping_; }
  void set_damping(double damping) override { damping_ = damping; }
  Evidence evidence(const Context& context) const override;
  void transfer(Transfer& io, const FunctionProblem& problem) override;

 private:
  double damping_;
  /// Where the map has led; empty until it has been called in this iteration.
  Vector image_;
  double last_change_ = kInfinity;
  Index stalls_ = 0;
};

}  // namespace pfcore
