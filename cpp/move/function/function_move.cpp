#include "move/function/function_move.hpp"

#include <utility>

#include "move/function/round.hpp"
#include "problem/tuning.hpp"

namespace pfcore {
namespace {

struct StepperState : MoveState {
  std::shared_ptr<const Stepper> stepper;
  NoiseProfile noise;
};

const StepperState* state_of(const Particle& particle) {
  return static_cast<const StepperState*>(particle.state.get());
}

}  // namespace

FunctionMove::FunctionMove(std::shared_ptr<FunctionProblem> problem, StepperKind kind,
                           double damping_factor)
    : problem_(std::move(problem)),
      space_(*problem_, Scales::guessed(*problem_), false),
      kind_(kind),
      damping_factor_(damping_factor) {}

Context FunctionMove::context_for(NoiseProfile& noise) const {
  const Index budget = tuning::kFilterBudget * (problem_->dim() + 1);
  return {*problem_, space_, noise, budget, kInfinity, damping_factor_, true};
}

void FunctionMove::advance(Population& particles, Random random, ThreadPool& /*pool*/) {
  std::vector<std::shared_ptr<StepperState>> states;
  std::vector<Turn> turns;
  std::vector<Index> before;
  for (const Particle& particle : particles) {
    const StepperState* old = state_of(particle);
    StepperState& state = *states.emplace_back(std::make_shared<StepperState>());
    if (old != nullptr) state.noise = old->noise;
    const Context context = context_for(state.noise);
    // Recombination and jitter move a particle away from what its stepper knows.
    const bool in_place = old != nullptr && old->stepper->reading().x == particle.point.x;
    std::shared_ptr<Stepper> stepper =
        in_place ? old->stepper->clone()
                 : make_stepper(kind_, context, particle.point, particle.damping);
    if (in_place && stepper->damping() != particle.damping) stepper->set_damping(particle.damping);
    turns.push_back({stepper.get(), context});
    before.push_back(stepper->iterations());
    state.stepper = std::move(stepper);
  }

  for (int round = 0; round < tuning::kMostRoundsInAnIteration; ++round) {
    std::vector<Turn> unfinished;
    for (std::size_t i = 0; i < turns.size(); ++i) {
      if (turns[i].stepper->iterations() == before[i]) unfinished.push_back(turns[i]);
    }
    if (unfinished.empty()) break;
    run_round(*problem_, unfinished, {}, random.fork(round));
  }

  for (std::size_t i = 0; i < particles.size(); ++i) {
    const Stepper& stepper = *states[i]->stepper;
    particles[i] = {stepper.reading(), std::clamp(stepper.damping(), 1e-300, 1e300), states[i]};
  }
}

void FunctionMove::transfer(Transfer& io, Particle& particle) const {
  bool started = particle.state != nullptr;
  io.flag(started);
  if (!started) return;
  auto state = io.reading() ? std::make_shared<StepperState>()
                            : std::make_shared<StepperState>(*state_of(particle));
  state->noise.transfer(io);
  transfer_stepper(io, context_for(state->noise), state->stepper);
  particle.state = std::move(state);
}

}  // namespace pfcore
