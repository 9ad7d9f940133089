// The filter's saved state; docs/file-formats.md gives the layout.
#include <utility>

#include "filter/filter.hpp"

namespace pfcore {

namespace {

constexpr auto kLastStage = static_cast<double>(Stage::kVerdict);

void write_particle(Writer& out, const Particle& particle) {
  out.number(particle.damping);
  particle.point.write(out);
  out.number(static_cast<double>(particle.stage));
  out.number(particle.age);
  out.number(particle.stalls);
  out.number(particle.gain);
  out.number(particle.spread);
  out.matrix(particle.memory);
  out.matrix(particle.shape);
  out.matrix(particle.archive);
}

Particle read_particle(Reader& in, const Box& bounds) {
  Particle particle;
  particle.damping = in.number();
  particle.point.read(in, bounds.size());
  in.expect(particle.damping > 0 && bounds.contains(particle.point.x));
  particle.stage = static_cast<Stage>(in.count(kLastStage));
  particle.age = static_cast<int>(in.count(2e9));
  particle.stalls = static_cast<int>(in.count(2e9));
  particle.gain = in.number();
  particle.spread = in.number();
  particle.memory = in.vector();
  particle.shape = in.matrix();
  particle.archive = in.matrix();
  return particle;
}

}  // namespace

Archive Filter::save() const {
  Archive archive;
  Writer population(archive, "population");
  population.number(static_cast<double>(evaluations_));
  population.matrix(weights_);
  for (const Particle& particle : population_) {
    write_particle(population, particle);
  }

  Writer offspring(archive, "offspring");
  offspring.number(static_cast<double>(offspring_.ancestors.size()));
  for (std::size_t i = 0; i < offspring_.ancestors.size(); ++i) {
    offspring.number(offspring_.ancestors[i]);
    offspring.number(offspring_.damping[i]);
    offspring.number(static_cast<double>(offspring_.stages[i]));
  }

  Writer history(archive, "history");
  history.number(iteration());
  for (const Record& record : history_) {
    for (const double value : {record.best, record.median, record.effective_size,
                               record.best_damping, record.evaluations}) {
      history.number(value);
    }
  }
  for (const Matrix& descent : lineage_) history.matrix(descent);
  if (lessons_.size() > 0) Writer(archive, "lessons").matrix(lessons_);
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
    particle = read_particle(population, move_->problem().bounds());
  }

  Reader offspring(archive, "offspring");
  restored.offspring_ = {};
  for (Index left = offspring.length(); left > 0; --left) {
    const Index ancestor = offspring.count(static_cast<double>(restored.weights_.size() - 1));
    const double damping = offspring.number();
    offspring.expect(damping > 0);
    restored.offspring_.add(static_cast<int>(ancestor), damping,
                            static_cast<Stage>(offspring.count(kLastStage)));
  }

  Reader history(archive, "history");
  restored.history_.resize(history.length());
  for (Record& record : restored.history_) {
    record = {history.number(), history.number(), history.number(), history.number(),
              history.number()};
  }
  restored.lineage_.resize(restored.history_.size());
  for (Matrix& descent : restored.lineage_) {
    descent = history.matrix();
    history.expect(descent.cols() == 2);
  }
  for (const Particle& particle : restored.population_) {
    population.expect(particle.point.failed() || move_->problem().recognises(particle.point));
  }
  restored.lessons_ = archive.count("lessons") > 0 ? Reader(archive, "lessons").vector() : Vector();
  move_->problem().recall(restored.lessons_);
  *this = std::move(restored);
}

}  // namespace pfcore
