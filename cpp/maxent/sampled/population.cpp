#include "maxent/sampled/population.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

#include "filter/filter.hpp"

namespace pfcore {
namespace {

constexpr double kUsualDamping =
    PooledFilter::kUsualShareKept / (1 - PooledFilter::kUsualShareKept);
/// These limits give a StepOptions::share_kept from 0.15 to 0.85.
constexpr double kLeastDamping = 0.18;
constexpr double kMostDamping = 5.7;
/// The ratio of the dampings of neighbouring siblings.
constexpr double kSiblingRatio = 1.8;

}  // namespace

double PooledFilter::objective(const Vector& alpha) {
  return likelihood_.objective(alpha, draws_.measure().tilt(alpha, work_.threads));
}

double PooledFilter::noise() const {
  return static_cast<double>(likelihood_.moments.size()) / draws_.effective_size();
}

void PooledFilter::mark(Iterate& iterate) {
  iterate.trail.push_back({iterate.alpha, iterate.barrier, objective(iterate.alpha)});
}

bool PooledFilter::undo_harm(Iterate& iterate, Random random) {
  std::vector<Iterate::Waypoint>& trail = iterate.trail;
  const double now = objective(iterate.alpha);
  // The pool's log Z is uncertain, and a barrier pulls the objective up by as much as its weight.
  const double barrier = iterate.barrier.started() ? iterate.barrier.value() : 0;
  const double slack =
      std::min(noise() + 4 / std::sqrt(draws_.effective_size()), 0.5) + std::min(barrier, 1.0);
  if (trail.empty() || now < trail.back().objective + slack) return false;
  double least = std::isfinite(now) ? now - slack : kInfinity;
  std::size_t best = trail.size();
  for (std::size_t k = trail.size(); k-- > 0;) {
    // The pool may have since dropped draws of mass seen there, or found more, so take the worse.
    const double value = std::max(trail[k].objective, objective(trail[k].alpha));
    if (value < least) {
      least = value;
      best = k;
    }
    if (value < trail[k].objective + slack) break;
  }
  if (best == trail.size()) return false;
  iterate.alpha = trail[best].alpha;
  iterate.barrier = trail[best].barrier;
  trail.resize(best + 1);
  rounds_.search(iterate, 1, random);
  return true;
}

void PooledFilter::evaluate(const std::vector<Point*>& points, Random /*random*/,
                            ThreadPool& /*pool*/) {
  for (Point* point : points) {
    point->value = objective(point->x);
    point->noise = noise();
  }
  evaluations += static_cast<Index>(points.size());
}

void PooledFilter::advance(Population& particles, Random random, ThreadPool& pool) {
  std::vector<Point*> points;
  for (Particle& particle : particles) {
    const Random own = random.fork(points.size());
    Iterate iterate = particle.state ? static_cast<const State&>(*particle.state).iterate : leader_;
    mark(iterate);
    const double damping = std::clamp(particle.damping, kLeastDamping, kMostDamping);
    const StepOptions options{damping / (1 + damping), noise()};
    last_ = newton_.run(likelihood_, iterate, options, own.fork(0));
    bool harm = undo_harm(iterate, own.fork(1));
    settled_ = !harm && last_.gain < 2 * options.noise &&
               (last_.finished || last_.at_improper || iterate.barrier.value() < options.noise / 4);
    if (settled_) {
      leader_ = std::move(iterate);
      return;
    }
    rounds_.explore(iterate, particles.size() > 1 ? 0.5 : 1, own.fork(2));
    harm = undo_harm(iterate, own.fork(3)) || harm;
    particle.damping = harm ? 2 * damping : std::min(damping, std::max(damping / 2, kUsualDamping));
    particle.point.x = iterate.alpha;
    particle.state = std::make_shared<State>(std::move(iterate));
    points.push_back(&particle.point);
  }
  evaluate(points, random, pool);
}

Steps PooledFilter::run(Iterate& iterate, int particles, Random random) {
  constexpr int kMostIterations = 100;
  FilterOptions options;
  options.resampling = Resampling::kSystematic;
  options.gamma = kSiblingRatio;
  options.damping = kUsualDamping;
  options.seed = random.bits();
  // A pointer that owns nothing, which is safe since the filter does not outlive this call.
  const std::shared_ptr<Move> move(std::shared_ptr<Move>(), this);
  Filter filter(move, iterate.alpha.transpose().replicate(particles, 1), options);
  leader_ = iterate;
  settled_ = false;
  do {
    filter.step(work_.threads);
  } while (!settled_ && work_.left() > 0 && filter.iteration() < kMostIterations);
  const Particle& best = filter.population()[ranking(values_of(filter.population()))[0]];
  iterate = settled_ ? leader_ : static_cast<const State&>(*best.state).iterate;
  last_.finished = settled_;
  return last_;
}

}  // namespace pfcore
