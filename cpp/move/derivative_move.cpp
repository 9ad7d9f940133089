#include "move/derivative_move.hpp"

#include <algorithm>
#include <cmath>

#include "move/differences.hpp"

namespace pfcore {
namespace {

/// Spall's estimate: one central difference along random signs.
void perturb_simultaneously(FunctionProblem& problem, const std::vector<Particle*>& particles,
                            const std::vector<std::uint64_t>& seeds, Random random) {
  Batch batch;
  for (std::size_t i = 0; i < particles.size(); ++i) {
    const Particle& particle = *particles[i];
    Vector step = problem.scale_at(particle.point.x) *
                  (particle.spread > 0 ? 0.05 * std::pow(particle.age + 1, -0.101) : 1e-6);
    for (double& each : step) each *= random.uniform() < 0.5 ? -1 : 1;
    batch.add(particle.point.x + step, seeds[i]);
    batch.add(particle.point.x - step, seeds[i]);
  }
  const std::vector<Point> measured = problem.measure(std::move(batch));
  for (std::size_t i = 0; i < particles.size(); ++i) {
    const Point& to = measured[2 * i];
    const Point& from = measured[2 * i + 1];
    Matrix& gradient = particles[i]->point.jacobian;
    gradient = (to.value - from.value) / (to.x - from.x).transpose().array();
    if (!gradient.allFinite()) gradient.setZero();
  }
}

}  // namespace

void DerivativeMove::advance(Population& particles, Random random, ThreadPool& /*pool*/) {
  constexpr int kMostRounds = 5;
  std::vector<Particle*> moving = differentiate(particles, random.fork(0));
  std::vector<double> before;
  for (const Particle& particle : particles) before.push_back(particle.point.value);
  for (Particle* particle : moving) prepare(*particle);
  for (int round = 0; round < (ladder_ ? kMostRounds : 1); ++round) {
    moving = try_steps(moving, round, random.fork(1 + round));
  }
  for (std::size_t i = 0; i < particles.size(); ++i) particles[i].note_step(before[i]);
}

std::vector<Particle*> DerivativeMove::differentiate(Population& particles, Random random) {
  Batch batch;
  std::vector<std::uint64_t> seeds;
  for (const Particle& particle : particles) {
    seeds.push_back(random.bits());
    if (wants_replicate(particle)) batch.add(particle.point.x, seeds.back());
  }
  const std::vector<Point> replicates = problem_->measure(std::move(batch));
  auto replicate = replicates.begin();
  std::vector<Particle*> measured;
  for (std::size_t i = 0; i < particles.size(); ++i) {
    if (wants_replicate(particles[i])) absorb_replicate(particles[i], *replicate++);
    if (particles[i].point.failed()) continue;
    seeds[measured.size()] = seeds[i];
    measured.push_back(&particles[i]);
  }
  if (derivatives_ == Derivatives::kGiven) {
    call_jacobians(*problem_, measured, seeds);
  } else if (derivatives_ == Derivatives::kDifferences) {
    difference_jacobians(*problem_, measured, seeds, !problem_->has_residuals(), random.fork(0));
  } else {
    perturb_simultaneously(*problem_, measured, seeds, random.fork(0));
  }
  return measured;
}

// Returns the particles that should try again on the same derivative.
std::vector<Particle*> DerivativeMove::try_steps(const std::vector<Particle*>& particles, int round,
                                                 Random random) {
  const double ratio = problem_->has_residuals() ? 10 : 3;
  const int rungs = !ladder_                                                         ? 1
                    : round == 0 && problem_->dim() > 3 && problem_->has_residuals() ? 3
                                                                                     : 2;
  const auto damping_on = [&](const Particle& particle, int rung) {
    return std::max(particle.damping * std::pow(ratio, rung - (rungs == 3 ? 1 : 0)),
                    least_damping());
  };
  Batch batch;
  for (const Particle* particle : particles) {
    for (int rung = 0; rung < rungs; ++rung) {
      batch.add(propose(*particle, damping_on(*particle, rung)), random.bits());
    }
  }
  const std::vector<Point> trials = problem_->measure(std::move(batch));

  std::vector<Particle*> again;
  auto first = trials.begin();
  for (Particle* particle : particles) {
    const auto best = std::min_element(
        first, first + rungs, [](const Point& a, const Point& b) { return a.value < b.value; });
    const double gain = particle->point.value - best->value;
    if (gain > 0) {
      const bool worthwhile =
          gain > std::max(2 * particle->point.noise, 0.1 * std::abs(best->value));
      particle->damping =
          damping_on(*particle, static_cast<int>(best - first)) / (best == first ? ratio : 1);
      if (carry_over(*particle, *best) && worthwhile) again.push_back(particle);
      accept(*particle, *best);
    } else if (round == 0 || particle->gain < 0) {
      // A rise that noise cannot explain calls for shorter steps; any other says little.
      const bool overshot = -gain > 2 * particle->point.noise;
      particle->damping =
          overshot ? damping_on(*particle, rungs - 1) * ratio : damping_on(*particle, 0) * 2;
      if (overshot) again.push_back(particle);
    }
    if (round == 0 || gain > 0)
      particle->gain = gain > 0 ? gain : -1;  // Negative until a step is taken.
    particle->damping =
        std::clamp(particle->damping, least_damping(), problem_->has_residuals() ? 1e3 : 1e12);
    first += rungs;
  }
  return again;
}

}  // namespace pfcore
