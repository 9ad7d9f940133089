#include "filter/levenberg_marquardt.hpp"

#include <algorithm>
#include <utility>

#include "base/lm_solve.hpp"

namespace pfcore {

LevenbergMarquardt::LevenbergMarquardt(std::shared_ptr<Problem> problem, DampingSchedule schedule)
    : problem_(std::move(problem)), schedule_(schedule) {
  require(schedule.factor >= 1, "damping_factor must be at least 1, got ", schedule.factor);
}

Vector LevenbergMarquardt::propose(const Point& from, double& damping) const {
  // Problems degenerate on their bounds, as a density does when its leading powers vanish, so a
  // step goes only most of the way there.
  constexpr double kShareOfRoom = 0.9;
  if (from.failed() || from.jacobian.size() == 0) return from.x;
  const Box& bounds = problem_->bounds();
  const Box near{from.x + kShareOfRoom * (bounds.lower - from.x),
                 from.x + kShareOfRoom * (bounds.upper - from.x)};
  for (int attempt = 0; attempt < 20; ++attempt) {
    Vector x = lm_step(from.x, from.residuals, from.jacobian, damping, near);
    if (problem_->admits(x)) return x;
    damping = std::max(damping, schedule_.least) * 4;
  }
  return from.x;
}

std::vector<Vector> LevenbergMarquardt::refinements(const Point& point) const {
  double careful = 1e-2;
  double bold = 1e-5;
  return {propose(point, careful), propose(point, bold)};
}

void LevenbergMarquardt::advance(Population& particles, Random random, ThreadPool& pool) {
  const int count = static_cast<int>(particles.size());
  trials_.resize(count);
  std::vector<Point*> batch(count);
  pool.for_each(count, [&](int i, int /*worker*/) {
    trials_[i].x = propose(particles[i].point, particles[i].damping);
    trials_[i].warm_start = particles[i].point.warm_start;
    batch[i] = &trials_[i];
  });
  problem_->evaluate(batch, random, pool);

  for (int i = 0; i < count; ++i) {
    Point& point = particles[i].point;
    Point& trial = trials_[i];
    particles[i].damping = schedule_.after(trial.value < point.value, particles[i].damping);
    if (trial.value < point.value + 2 * std::min(point.noise, trial.noise) || point.failed()) {
      std::swap(point, trial);
    }
  }
}

}  // namespace pfcore
