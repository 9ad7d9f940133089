#include "move/user_map.hpp"

namespace pfcore {

void UserMap::advance(Population& particles, Random random, ThreadPool& /*pool*/) {
  Batch from;
  for (const Particle& particle : particles) {
    from.add(particle.point.x, random.bits());
    from.damping.push_back(particle.damping);
  }
  const RowMatrix mapped = problem_->call(Call::kMap, from);
  require(mapped.rows() == 0 || mapped.cols() == problem_->dim(),
          "move must return a point like its argument");
  const auto repeats = [](const Particle& particle) { return particle.age % 4 == 0; };
  Batch to;
  for (Index i = 0; i < mapped.rows(); ++i) {
    to.add(mapped.row(i), random.bits());
    if (repeats(particles[i])) to.add(mapped.row(i), random.bits());
  }
  const std::vector<Point> measured = problem_->measure(std::move(to));
  auto next = measured.begin();
  for (Particle& particle : particles) {
    const double before = particle.point.value;
    const Point& first = *next++;
    const Point* second = repeats(particle) ? &*next++ : nullptr;
    if (!first.failed()) accept(particle, first);
    if (!first.failed() && second) absorb_replicate(particle, *second);
    particle.note_step(before);
  }
}

}  // namespace pfcore
