// The filter's saved state; docs/file-formats.md gives the layout.
#include <utility>

#include "filter/filter.hpp"

namespace pfcore {

Archive Filter::save() const {
  Archive archive;
  Writer population(archive, "population");
  population.number(static_cast<double>(evaluations_));
  population.matrix(weights_);
  for (const Particle& particle : population_) {
    population.number(particle.damping);
    particle.point.write(population);
  }

  Writer offspring(archive, "offspring");
  offspring.matrix(offspring_.damping);
  for (const int ancestor : offspring_.ancestors) offspring.number(ancestor);

  Writer history(archive, "history");
  history.number(iteration());
  for (const Record& record : history_) {
    for (const double value : {record.best, record.median, record.effective_size,
                               record.best_damping, record.evaluations}) {
      history.number(value);
    }
  }
  return archive;
}

void Filter::restore(const Archive& archive) {
  Filter restored = *this;
  Reader population(archive, "population");
  restored.evaluations_ = population.count(1e15);
  restored.weights_ = population.vector();
  population.expect(restored.weights_.size() > 0);
  restored.population_.assign(restored.weights_.size(), {});
  for (Particle& particle : restored.population_) {
    particle.damping = population.number();
    population.expect(particle.damping > 0);
    particle.point.read(population, move_->problem().bounds().size());
  }

  Reader offspring(archive, "offspring");
  const Vector& damping = restored.offspring_.damping = offspring.vector();
  offspring.expect(damping.size() > 0 && (damping.array() > 0).all());
  restored.offspring_.ancestors.resize(damping.size());
  for (int& ancestor : restored.offspring_.ancestors) {
    ancestor = static_cast<int>(offspring.count(static_cast<double>(restored.weights_.size() - 1)));
  }

  Reader history(archive, "history");
  restored.history_.resize(history.length());
  for (Record& record : restored.history_) {
    record = {history.number(), history.number(), history.number(), history.number(),
              history.number()};
  }
  *this = std::move(restored);
}

}  // namespace pfcore
