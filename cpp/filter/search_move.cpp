// What each stage of a search does to a particle.
#include <algorithm>
#include <cmath>
#include <utility>

#include "filter/search.hpp"
#include "move/response_surface.hpp"

namespace pfcore {

void Search::advance(Population& particles, Random random, ThreadPool& pool) {
  const Index before = problem_->evaluations;
  problem_->limit = options_.budget - verdict_size();
  for (Particle& particle : particles) {
    if (particle.stage == Stage::kMoving && particle.age == 0)
      feel_for_scale(particle, random.fork(5));
  }
  screen(particles, random.fork(0));
  measure_again(particles, Stage::kRunoff, random.fork(1), pool);
  move_locally(particles, random.fork(2), pool);
  for (Particle& particle : particles) {
    if (particle.stage != Stage::kPolishing || particle.spread == 0 || particle.point.failed())
      continue;
    const Index dim = problem_->dim();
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
  // A step that found nothing to evaluate must not repeat for ever.
  for (Particle& particle : particles) {
    if (problem_->evaluations == before && particle.stage != Stage::kResting)
      particle.stalls = kStuck;
  }
}

// A variable that starts at zero, with no box, has a scale that is only a guess. If noise hides its
// effect there, ever longer steps look for a slope.
void Search::feel_for_scale(Particle& particle, Random random) {
  std::vector<Index> axes;
  for (Index k = 0; k < problem_->dim(); ++k) {
    if (particle.point.x[k] == 0 && !problem_->bounds().bounded(k)) axes.push_back(k);
  }
  if (axes.empty() || particle.point.failed()) return;
  ThreadPool unused;
  const Point base = remeasure(*problem_, {particle.point}, 4, random.fork(0), unused).front();
  const double clear = 16 * base.noise;
  Vector x = base.x;
  for (int power = 0; power < 9 && clear > 0 && !axes.empty(); ++power) {
    Batch batch;
    for (const Index k : axes) {
      for (const double sign : {1.0, -1.0}) {
        batch.add(base.x + sign * std::pow(30.0, power) * Vector::Unit(x.size(), k), random.bits());
      }
    }
    const std::vector<Point> probes = problem_->measure(std::move(batch));
    std::vector<Index> flat;
    for (std::size_t i = 0; i < axes.size(); ++i) {
      const auto [low, high] =
          std::minmax(probes[2 * i], probes[2 * i + 1],
                      [](const Point& a, const Point& b) { return a.value < b.value; });
      if (low.value < base.value - clear) {
        if (power > 0) x[axes[i]] = low.x[axes[i]];
      } else if (high.value < base.value + clear) {
        flat.push_back(axes[i]);
      }
    }
    axes = std::move(flat);
  }
  if (x == base.x) return;
  Point moved = remeasure(*problem_, {Particle::at(x, 1).point}, 1, random.fork(1), unused).front();
  if (moved.value < base.value) particle.point = std::move(moved);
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
  const Index few = std::clamp<Index>(options_.budget / 200, 3, 30);
  const Index repeats = !noisy ? 2 : stage == Stage::kVerdict ? verdict_size() : few;
  const std::vector<Point> pooled =
      remeasure(*problem_, points, static_cast<int>(repeats), random, pool);
  auto next = pooled.begin();
  for (Particle& particle : particles) {
    if (particle.stage != stage) continue;
    const Point& mean = *next++;
    if (!mean.failed()) {
      const Matrix jacobian = std::move(particle.point.jacobian);
      particle.point = mean;
      particle.point.jacobian = jacobian;
      const Matrix scatter = mean.replicates.rowwise() - mean.residuals.transpose();
      if (scatter.rows() > 1)
        particle.spread =
            std::max(scatter.stableNorm() / std::sqrt(scatter.rows() - 1.0), particle.spread / 2);
    }
    if (stage == Stage::kVerdict) continue;
    particle.stalls = 0;
    if (particle.spread > 0) {
      particle.shape = local_->neighbourhood(particle);
      particle.archive.resize(0, 0);
    }
  }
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
