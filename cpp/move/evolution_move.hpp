#pragma once

#include "move/function_move.hpp"

namespace pfcore {

/// One generation of an evolution strategy that adapts its covariance (Hansen and Ostermeier,
/// 2001).
///
/// While a quadratic model of recent values ranks new points correctly, it ranks the generation and
/// only the most promising points are evaluated (Hansen, 2019). The damping divides the first
/// width.
class EvolutionMove : public FunctionMove {
 public:
  using FunctionMove::FunctionMove;

  void advance(Population& particles, Random random, ThreadPool& pool) override;
  bool settled(const Particle& particle) const override;
  int probation() const override { return 6 + static_cast<int>(problem_->dim()); }
  Matrix neighbourhood(const Particle& particle) const override;
};

}  // namespace pfcore
