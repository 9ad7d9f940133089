#pragma once

#include "move/function_move.hpp"

namespace pfcore {

enum class Derivatives { kGiven, kDifferences, kSimultaneous };

/// A move that measures a derivative, then tries a ladder of dampings on it at one evaluation each.
class DerivativeMove : public FunctionMove {
 public:
  /// Without `ladder` a derivative gets one trial.
  DerivativeMove(std::shared_ptr<FunctionProblem> problem, Derivatives derivatives, bool ladder)
      : FunctionMove(std::move(problem)), derivatives_(derivatives), ladder_(ladder) {}

  void advance(Population& particles, Random random, ThreadPool& pool) override;

 protected:
  /// Takes in the derivative that was just measured.
  virtual void prepare(Particle& /*particle*/) const {}
  virtual Vector propose(const Particle& particle, double damping) const = 0;
  /// Takes in a trial that is about to be accepted. True if the derivative is still of use there.
  virtual bool carry_over(Particle& particle, const Point& trial) const = 0;
  virtual double least_damping() const = 0;

  Derivatives derivatives_;

 private:
  std::vector<Particle*> differentiate(Population& particles, Random random);
  std::vector<Particle*> try_steps(const std::vector<Particle*>& particles, int round,
                                   Random random);

  bool ladder_;
};

/// Levenberg-Marquardt for a user's residuals. After a good step, Broyden's update lets the same
/// Jacobian serve again.
class ResidualMove : public DerivativeMove {
 public:
  using DerivativeMove::DerivativeMove;
  Matrix neighbourhood(const Particle& particle) const override;

 private:
  Vector propose(const Particle& particle, double damping) const override;
  bool carry_over(Particle& particle, const Point& trial) const override;
  double least_damping() const override { return 1e-12; }
};

/// Stochastic approximation, x - gain * gradient / damping: Robbins and Monro (1951) with the
/// user's gradient, Kiefer and Wolfowitz (1952) with differences, and Spall (1992) with one
/// simultaneous perturbation. The gain is a BFGS matrix, except for the last, whose gradients are
/// too rough.
class GradientMove : public DerivativeMove {
 public:
  using DerivativeMove::DerivativeMove;
  bool settled(const Particle& particle) const override;
  int probation() const override { return 3 + static_cast<int>(problem_->dim()); }

 private:
  void prepare(Particle& particle) const override;
  Vector propose(const Particle& particle, double damping) const override;
  bool carry_over(Particle& particle, const Point& trial) const override;
  double least_damping() const override {
    return derivatives_ == Derivatives::kSimultaneous ? 1e-12 : 1;
  }
};

}  // namespace pfcore
