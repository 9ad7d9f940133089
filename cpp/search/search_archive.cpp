// The search's saved state; docs/file-formats.md gives the layout.
#include <utility>

#include "filter/first_format.hpp"
#include "search/search.hpp"

namespace pfcore {

void Search::transfer(Transfer& io, SearchState& state) const {
  const auto transfer_point = [&](Point& point) {
    problem_->transfer(io, point);
    io.expect(problem_->bounds().contains(point.x));
  };
  io.count(state.evaluations);
  state.scales.transfer(io, problem_->dim());
  state.noise.transfer(io);
  transfer_point(state.origin);
  io.number(state.start_value);
  io.flag(state.additive);
  io.flag(state.surveyed);
  io.flag(state.polishing);
  state.whitening.transfer(io, problem_->width());
  io.flag(state.whitened_at_minimum);
  io.vector(state.visited, Transfer::kAny);
  io.expect(state.visited.size() == 0 || state.visited.size() == problem_->dim());
  io.flag(state.neighbours_settled);

  io.list(state.population, [&](SearchParticle& particle) {
    transfer_point(particle.point);
    bool moves = particle.stepper != nullptr;
    for (bool* each : {&moves, &particle.logarithmic, &particle.founder, &particle.resting,
                       &particle.relieved}) {
      io.flag(*each);
    }
    for (Index* each : {&particle.spent, &particle.children, &particle.weighed_in}) io.count(*each);
    if (!moves) return;
    const Space space(*problem_, state.scales, particle.logarithmic);
    transfer_stepper(io, {*problem_, space, state.noise, options_.budget}, particle.stepper);
  });
  const auto count = static_cast<int>(state.population.size());
  io.vector(state.weights, count);
  io.list(state.offspring, [&](Child& child) {
    io.whole(child.ancestor, count - 1);
    io.whole(child.birth, Child::Birth::kRandom);
    io.whole(child.move, StepperKind::kLast);
    io.flag(child.logarithmic);
    io.positive(child.damping);
    io.whole(child.shares, Index{1'000'000});
    io.vector(child.shift, Transfer::kAny);
    io.expect(child.shift.size() == 0 ||
              (child.shift.size() == problem_->dim() && child.shift.allFinite()));
  });
  io.expect(!state.offspring.empty() && state.weights.minCoeff() >= 0 && state.weights.sum() > 0 &&
            state.weights.allFinite());

  bool finished = state.answer.has_value();
  io.flag(finished);
  if (!finished) return;
  Answer& answer = io.reading() ? state.answer.emplace() : state.answer.value();
  transfer_point(answer.point);
  io.whole(answer.status, Status::kNoValue);
  io.number(answer.gain_left);
  io.number(answer.threshold);
  answer.slope_errors.transfer(io, problem_->dim());
}

Archive Search::save() const {
  Archive archive;
  Transfer out{Writer(archive, "search")};
  SearchState copy = state_;
  transfer(out, copy);
  history_.save(archive);
  return archive;
}

void Search::restore(const Archive& archive) {
  SearchState restored;
  if (first_format::holds(archive)) {
    restored = migrate_first_format(archive, *problem_, options_, state_);
  } else {
    Transfer in{Reader(archive, "search")};
    transfer(in, restored);
  }
  history_ = History::restored(archive);
  state_ = std::move(restored);
}

}  // namespace pfcore
