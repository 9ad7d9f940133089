// The filter's saved state; docs/file-formats.md gives the layout.
#include <utility>

#include "filter/filter.hpp"
#include "filter/first_format.hpp"

namespace pfcore {

void Filter::transfer(Transfer& io) {
  const Problem& problem = move_->problem();
  io.count(evaluations_);
  io.list(population_, [&](Particle& particle) {
    io.positive(particle.damping);
    particle.point.transfer(io, problem.bounds().size());
    io.expect(problem.bounds().contains(particle.point.x));
    io.expect(particle.point.failed() || problem.recognises(particle.point));
    move_->transfer(io, particle);
  });
  const auto count = static_cast<int>(population_.size());
  io.vector(weights_, count);
  io.list(offspring_.ancestors, [&](int& ancestor) { io.whole(ancestor, count - 1); });
  io.list(offspring_.damping, [&](double& damping) { io.positive(damping); });
  io.expect(count > 0 && offspring_.ancestors.size() == population_.size() &&
            offspring_.damping.size() == population_.size());
}

Archive Filter::save() const {
  Archive archive;
  Transfer out{Writer(archive, "filter")};
  Filter(*this).transfer(out);
  history_.save(archive);
  return archive;
}

// A move's state is left behind: it starts afresh from the particle's point.
void Filter::take_up_first_format(const Archive& archive) {
  first_format::SavedRun run = first_format::read(archive, move_->problem());
  require(run.ancestors.size() == run.particles.size(), "its 'offspring' entry is damaged");
  evaluations_ = run.evaluations;
  weights_ = run.weights;
  population_.clear();
  for (const auto& saved : run.particles) population_.push_back({saved.point, saved.damping, {}});
  offspring_ = {std::move(run.ancestors), std::move(run.damping)};
}

void Filter::restore(const Archive& archive) {
  Filter restored = *this;
  if (first_format::holds(archive)) {
    restored.take_up_first_format(archive);
  } else {
    Transfer in{Reader(archive, "filter")};
    restored.transfer(in);
  }
  restored.history_ = History::restored(archive);
  *this = std::move(restored);
}

}  // namespace pfcore
