#include "filter/first_format.hpp"

namespace pfcore::first_format {
namespace {

SavedParticle read_particle(Transfer& in, const Problem& problem) {
  SavedParticle particle;
  Index age = 0;
  Vector memory;
  in.positive(particle.damping);
  particle.point.transfer(in, problem.bounds().size());
  in.expect(problem.bounds().contains(particle.point.x));
  in.expect(particle.point.failed() || problem.recognises(particle.point));
  in.whole(particle.stage, Stage::kVerdict);
  in.count(age);
  in.count(particle.stalls);
  in.number(particle.gain);
  in.number(particle.spread);
  in.vector(memory, Transfer::kAny);
  in.matrix(particle.axes, Transfer::kAny, Transfer::kAny);
  in.matrix(particle.samples, Transfer::kAny, Transfer::kAny);
  return particle;
}

}  // namespace

SavedRun read(const Archive& archive, const Problem& problem) {
  SavedRun run;
  Transfer population{Reader(archive, "population")};
  population.count(run.evaluations);
  population.vector(run.weights, Transfer::kAny);
  population.expect(run.weights.size() > 0);
  for (Index i = 0; i < run.weights.size(); ++i) {
    run.particles.push_back(read_particle(population, problem));
  }
  Transfer offspring{Reader(archive, "offspring")};
  offspring.list(run.ancestors, [&](int& ancestor) {
    Stage stage = Stage::kMoving;
    offspring.whole(ancestor, static_cast<int>(run.weights.size()) - 1);
    offspring.positive(run.damping.emplace_back());
    offspring.whole(stage, Stage::kVerdict);
  });
  return run;
}

}  // namespace pfcore::first_format
