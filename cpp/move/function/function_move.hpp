#pragma once

#include <memory>

#include "move/function/stepper.hpp"
#include "move/move.hpp"

namespace pfcore {

/// The paper's move on a user's function: one iteration of each particle's own stepper.
class FunctionMove : public Move {
 public:
  FunctionMove(std::shared_ptr<FunctionProblem> problem, StepperKind kind, double damping_factor);

  Problem& problem() override { return *problem_; }
  void advance(Population& particles, Random random, ThreadPool& pool) override;
  void transfer(Transfer& io, Particle& particle) const override;

 private:
  Context context_for(NoiseProfile& noise) const;

  std::shared_ptr<FunctionProblem> problem_;
  Space space_;
  StepperKind kind_;
  double damping_factor_;
};

}  // namespace pfcore
