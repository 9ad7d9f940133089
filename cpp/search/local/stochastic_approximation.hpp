// Stochastic approximation with iterate averaging (Polyak and Juditsky, 1992). Every step is taken,
// in proportion to a noisy gradient, so it finds the least mean whatever the noise's shape.
//
// The gradient is the user's (Robbins and Monro, 1951), or comes from differences on common random
// numbers along each axis (Kiefer and Wolfowitz, 1952).
#pragma once

#include "search/local/local_optimiser.hpp"

namespace pfcore {

class StochasticApproximation : public LocalOptimiser {
 public:
  StochasticApproximation(const Point& start, double damping);

  OptimiserKind kind() const override { return OptimiserKind::kStochasticApproximation; }
  std::unique_ptr<LocalOptimiser> clone() const override {
    return std::make_unique<StochasticApproximation>(*this);
  }

  Index wanted(const Context& context) const override;
  double damping() const override { return damping_; }
  void set_damping(double damping) override { damping_ = damping; }
  Vector estimate() const override { return average_; }
  Matrix neighbourhood(const Context& context) const override;
  void transfer(const Fields& io, const Context& context) override;

 private:
  bool overlaps() const override { return true; }
  void request_round(const Context& context, Index count, Random& random) override;
  void tell(const Context& context, const Ids& round) override;

  Index requests_for_a_gradient(const Context& context) const;
  void request_gradient(const Context& context, Random& random) const;
  Vector gradient_from(const Context& context, const Point* replies) const;
  void descend(const Context& context, const Vector& gradient, double samples);
  /// The square of each mean gradient, in its standard errors.
  Eigen::ArrayXd scores() const;
  void judge_progress(const Context& context);

  /// A damping that was lowered for a bold step relaxes back to the usual one.
  double damping_;
  double usual_damping_;
  Vector place_;
  /// Over about the later half of the path: its mean and variance, and the gradient's mean and mean
  /// square.
  Vector average_;
  Vector scatter_;
  Vector mean_gradient_;
  Vector gradient_square_;
  /// The gradient's mean and mean square over the last few steps.
  Vector recent_gradient_;
  Vector recent_square_;
  /// A variable's step size goes as 1 / sqrt(clock). The clock runs back while it moves one way.
  Vector clocks_;
};

}  // namespace pfcore
