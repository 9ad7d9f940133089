#include "move/function/stepper.hpp"

#include "move/function/approximation.hpp"
#include "move/function/evolution.hpp"
#include "move/function/quasi_newton.hpp"
#include "move/function/residual_stepper.hpp"
#include "move/function/surface.hpp"
#include "move/function/user_map.hpp"
#include "problem/tuning.hpp"

namespace pfcore {

Matrix Stepper::neighbourhood(const Context& context) const {
  return (tuning::surface::kFirstRegion * context.space.scale_at(estimate())).asDiagonal();
}

void Stepper::transfer(Transfer& io, const FunctionProblem& problem) {
  problem.transfer(io, reading_);
  io.whole(pace_, Pace::kDone);
  io.number(hope_);
  io.count(iterations_);
}

std::unique_ptr<Stepper> make_stepper(StepperKind kind, const Context& context, const Point& start,
                                      double damping) {
  switch (kind) {
    case StepperKind::kEvolution:
    case StepperKind::kScenarioEvolution:
      return std::make_unique<Evolution>(context, start, damping,
                                         kind == StepperKind::kScenarioEvolution);
    case StepperKind::kLevenbergMarquardt:
      require(context.problem.traits().has_residuals, "move='lm' needs residuals");
      return std::make_unique<ResidualStepper>(context, start, damping);
    case StepperKind::kQuasiNewton:
      require(!context.problem.traits().has_residuals, "this move needs a scalar function");
      return std::make_unique<QuasiNewton>(context, start, damping);
    case StepperKind::kApproximation:
    case StepperKind::kPerturbation:
      require(!context.problem.traits().has_residuals, "this move needs a scalar function");
      return std::make_unique<Approximation>(start, damping, kind == StepperKind::kPerturbation);
    case StepperKind::kSurface:
      return std::make_unique<Surface>(
          start, start.x,
          (tuning::surface::kFirstRegion / damping * context.space.scale_at(start.x)).asDiagonal());
    case StepperKind::kUserMap:
      break;
  }
  return std::make_unique<UserMap>(start, damping);
}

StepperKind stepper_named(const std::string& name) {
  if (name == "evolution") return StepperKind::kEvolution;
  if (name == "lm") return StepperKind::kLevenbergMarquardt;
  if (name == "robbins-monro" || name == "kiefer-wolfowitz") return StepperKind::kQuasiNewton;
  if (name == "spsa") return StepperKind::kPerturbation;
  if (name == "approximation") return StepperKind::kApproximation;
  if (name == "surface") return StepperKind::kSurface;
  require(name == "map", "there is no move called ", name);
  return StepperKind::kUserMap;
}

void transfer_stepper(Transfer& io, const Context& context,
                      std::shared_ptr<const Stepper>& stepper) {
  StepperKind kind = io.reading() ? StepperKind::kLast : stepper->kind();
  io.whole(kind, StepperKind::kLast);
  Point blank;
  blank.x = context.space.bounds().clamp(Vector::Zero(context.space.dim()));
  std::unique_ptr<Stepper> copy =
      io.reading() ? make_stepper(kind, context, blank, 1) : stepper->clone();
  copy->transfer(io, context.problem);
  if (io.reading()) stepper = std::move(copy);
}

}  // namespace pfcore
