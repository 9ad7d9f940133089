// The BFGS quasi-Newton method (Nocedal and Wright, 2006), with each step shortened until it helps.
// The gradient is the user's, or comes from differences.
#pragma once

#include "search/local/descent.hpp"

namespace pfcore {

class QuasiNewton : public Descent {
 public:
  using Descent::Descent;

  OptimiserKind kind() const override { return OptimiserKind::kQuasiNewton; }
  std::unique_ptr<LocalOptimiser> clone() const override {
    return std::make_unique<QuasiNewton>(*this);
  }

  void transfer(const Fields& io, const Context& context) override;

 private:
  void prepare(const Context& context) override;
  std::vector<Vector> propose(const Context& context, Index count) override;
  bool learn(const Context& context, const std::vector<Point>& trials) override;
  std::pair<Vector, Vector> slopes() const override;
  Index warm_up(const Context& context) const override;

  void update_hessian(const Context& context, const Vector& gradient);

  /// All are empty until the first gradient.
  Matrix hessian_;
  Vector last_place_;
  Vector last_gradient_;
  Vector direction_;
  bool calibrated_ = false;
};

}  // namespace pfcore
