// What each stage of a search does to a particle.
#include <algorithm>
#include <cmath>
#include <utility>

#include "move/axis_probes.hpp"
#include "move/response_surface.hpp"
#include "search/search.hpp"

namespace pfcore {

void Search::advance(Population& particles, Random random, ThreadPool& pool) {
  const Index before = problem_->evaluations;
  problem_->limit = options_.budget - verdict_size();
  const Particle& first = particles.front();
  if (first.stage == Stage::kMoving && first.age == 0 && !first.point.failed())
    learn_scales(*problem_, first.point, random.fork(5));
  screen(particles, random.fork(0));
  measure_again(particles, Stage::kRunoff, random.fork(1), pool);
  move_locally(particles, random.fork(2), pool);
  allow_for_jumps(particles);
  for (Particle& particle : particles) {
    if (particle.stage != Stage::kPolishing || particle.point.failed()) continue;
    const Index dim = problem_->dim();
    if (particle.spread == 0) {
      if (local_->settled(particle) && problem_->remaining() >= kProbesOfAnAxis * dim)
        test_minimum(particle, random.fork(6));
      continue;
    }
    if (particle.shape.rows() != dim || particle.shape.cols() != dim)
      particle.shape = local_->neighbourhood(particle);
    const Index count =
        std::max({2 * dim + 4, Index{10}, std::min<Index>(options_.budget / 45, 1000)});
    step_on_response_surface(*problem_, particle,
                             problem_->remaining() < 1.5 * count ? problem_->remaining() : count,
                             random.fork(3));
  }
  problem_->limit = options_.budget;
  measure_again(particles, Stage::kVerdict, random.fork(4), pool);
  for (Particle& particle : particles) {
    if (particle.stage == Stage::kVerdict) {
      if (particle.stalls >= kStuck) particle.stalls = 0;  // It ran out of budget, not of gains.
      if (particle.spread == 0 && !particle.point.failed()) test_minimum(particle, random.fork(7));
    } else if (problem_->evaluations == before && particle.stage != Stage::kResting) {
      particle.stalls = kStuck;  // A step that found nothing to evaluate must not repeat for ever.
    }
  }
}

void Search::allow_for_jumps(Population& particles) const {
  const double least = problem_->jumps.least_spread();
  for (Particle& particle : particles) {
    if (particle.spread >= least || particle.point.failed()) continue;
    particle.spread = least;
    particle.point.noise = problem_->noise_of(particle.point.residuals, least);
  }
}

// A wrong derivative, or the edge of a region where the function fails, can stop a move short.
void Search::test_minimum(Particle& particle, Random random) {
  Point lower = lower_along_an_axis(*problem_, particle.point, random);
  if (!(lower.value < particle.point.value)) return;
  lower.jacobian = std::move(particle.point.jacobian);
  const Stage stage = particle.stage;
  particle = Particle::at(lower.x, 1);
  particle.point = std::move(lower);
  particle.stage = stage;
}

Vector Search::candidate(const Particle& newcomer, Random& random) const {
  const Box& bounds = problem_->bounds();
  const Vector scale = problem_->scale_at(origin_);
  const double reach = std::pow(10.0, 1.5 * random.uniform() - 1.2);
  const int dim = static_cast<int>(problem_->dim());
  const int first = random.below(dim);
  const int run = 1 + random.below(std::min(3, std::max(dim - 1, 1)));
  Vector x = newcomer.point.x;
  for (int k = 0; k < dim; ++k) {
    // Neighbouring variables often belong together, as a peak's height and place do.
    const bool redrawn = newcomer.stage == Stage::kRandomStart || (k - first + dim) % dim < run ||
                         random.uniform() < 0.5 / dim;
    if (!redrawn) continue;
    if (bounds.bounded(k) &&
        (bounds.upper[k] - bounds.lower[k] <= 2 * scale[k] || random.uniform() < 0.5)) {
      x[k] = bounds.lower[k] + random.uniform() * (bounds.upper[k] - bounds.lower[k]);
    } else {
      x[k] = (newcomer.stage == Stage::kRandomStart ? origin_[k] : x[k]) +
             2 * reach * scale[k] * random.normal();
    }
  }
  return x;
}

void Search::screen(Population& particles, Random random) {
  const Index count = options_.screening ? problem_->dim() + 4 : 1;
  Batch batch;
  std::vector<Particle*> newcomers;
  for (Particle& particle : particles) {
    if (particle.stage != Stage::kRandomStart && particle.stage != Stage::kRecombinedStart)
      continue;
    newcomers.push_back(&particle);
    for (Index i = 0; i < count; ++i) batch.add(candidate(particle, random), random.bits());
  }
  const std::vector<Point> measured = problem_->measure(std::move(batch));
  auto first = measured.begin();
  for (Particle* newcomer : newcomers) {
    // The lowest candidate is often one that barely differs from its parent, so those are passed
    // over.
    const auto merit = [&](const Point& point) {
      return same_minimum(*newcomer, Particle::at(point.x, 1)) && count > 1 ? kInfinity
                                                                            : point.value;
    };
    const Point& best = *std::min_element(
        first, first + count, [&](const Point& a, const Point& b) { return merit(a) < merit(b); });
    *newcomer = Particle::at(best.x, newcomer->damping);
    newcomer->point = best;
    first += count;
  }
}

void Search::measure_again(Population& particles, Stage stage, Random random, ThreadPool& pool) {
  std::vector<Point> points;
  bool noisy = false;
  for (const Particle& particle : particles) {
    if (particle.stage != stage) continue;
    points.push_back(particle.point);
    noisy = noisy || particle.spread > 0;
  }
  if (points.empty()) return;
  const Index repeats = repeats_of(stage, noisy, static_cast<Index>(points.size()));
  const std::vector<Point> pooled =
      remeasure(*problem_, points, static_cast<int>(repeats), random, pool);
  auto next = pooled.begin();
  for (Particle& particle : particles) {
    if (particle.stage != stage) continue;
    const Point& mean = *next++;
    if (!mean.failed()) absorb_mean(particle, mean);
    if (stage == Stage::kRunoff)
      prepare_to_polish(particle, mean, random.fork(next - pooled.begin()));
  }
}

Index Search::repeats_of(Stage stage, bool noisy, Index points) const {
  if (stage == Stage::kVerdict) return noisy ? verdict_size() : 2;
  if (noisy) return std::clamp<Index>(options_.budget / 200, 3, 30);
  // Before polishing relies on there being no noise, rare jumps get a chance to show.
  return std::max<Index>(verdict_size() / points, 2);
}

void Search::absorb_mean(Particle& particle, const Point& mean) {
  if (particle.spread == 0 && !particle.point.failed())
    problem_->jumps.note(
        (mean.replicates.row(0).transpose() - particle.point.residuals).stableNorm());
  const Matrix jacobian = std::move(particle.point.jacobian);
  particle.point = mean;
  particle.point.jacobian = jacobian;
  const double spread = problem_->learn_spread(mean);
  if (particle.spread == 0 && spread > 0) particle.stalls = 0;  // It had settled on luck.
  if (mean.replicates.rows() > 1) particle.spread = std::max(spread, particle.spread / 2);
  const double least = problem_->jumps.least_spread() / std::sqrt(mean.replicates.rows());
  particle.point.noise = std::max(mean.noise, problem_->noise_of(mean.residuals, least));
}

void Search::prepare_to_polish(Particle& particle, const Point& mean, Random random) {
  particle.stalls = 0;
  if (particle.spread > 0) {
    particle.shape = local_->neighbourhood(particle);
    particle.archive.resize(0, 0);
  }
  // Between jumps a move sees no noise, and closes in far too much.
  if (problem_->jumps.least_spread() == 0 || mean.failed()) return;
  const Vector steps = steps_lost_in_jumps(*problem_, mean, random);
  if (steps.size() > 0) particle.shape = steps.asDiagonal();
}

void Search::move_locally(Population& particles, Random random, ThreadPool& pool) {
  std::vector<Particle*> places;
  Population moving;
  for (Particle& particle : particles) {
    if (particle.stage == Stage::kMoving ||
        (particle.stage == Stage::kPolishing && particle.spread == 0)) {
      places.push_back(&particle);
      moving.push_back(std::move(particle));
    }
  }
  local_->advance(moving, random, pool);
  for (std::size_t i = 0; i < places.size(); ++i) *places[i] = std::move(moving[i]);
}

}  // namespace pfcore
