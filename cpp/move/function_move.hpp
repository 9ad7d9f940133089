#pragma once

#include <memory>
#include <utility>

#include "move/move.hpp"
#include "problem/function_problem.hpp"

namespace pfcore {

/// A move on a user's function, whose noise it has to estimate as it goes.
class FunctionMove : public Move {
 public:
  explicit FunctionMove(std::shared_ptr<FunctionProblem> problem) : problem_(std::move(problem)) {}

  Problem& problem() override { return *problem_; }

  /// Whether further steps of this particle would gain nothing.
  virtual bool settled(const Particle& particle) const { return particle.stalls >= 3; }
  /// The steps that a new particle gets before it is judged.
  virtual int probation() const { return 2; }
  /// Columns that span a region around the particle where its residuals are about quadratic.
  virtual Matrix neighbourhood(const Particle& particle) const {
    return (0.02 * problem_->scale_at(particle.point.x)).asDiagonal();
  }

 protected:
  /// Whether to spend an evaluation on measuring the particle again.
  static bool wants_replicate(const Particle& particle) {
    return particle.point.failed() || particle.spread > 0 || particle.age < 2 ||
           particle.stalls == 1;
  }

  /// Updates the noise from a second measurement at the same place. The new one replaces the old,
  /// which was chosen for being low.
  void absorb_replicate(Particle& particle, const Point& again) const {
    if (again.failed()) return;
    if (!particle.point.failed()) {
      const double change = (again.residuals - particle.point.residuals).stableNorm();
      problem_->jumps.note(change);
      const double seen = change / std::sqrt(2.0);
      // One output gives a rough estimate, so it needs a longer memory.
      const double kept = particle.spread == 0 ? 0 : again.residuals.size() > 3 ? 0.3 : 0.7;
      particle.spread =
          std::hypot(std::sqrt(kept) * std::min(particle.spread, 30 * seen + 0.1 * particle.spread),
                     std::sqrt(1 - kept) * seen);
      particle.spread = std::max(particle.spread, problem_->jumps.least_spread());
    }
    accept(particle, again);
  }

  void accept(Particle& particle, const Point& point) const {
    particle.point.x = point.x;
    particle.point.residuals = point.residuals;
    particle.point.value = point.value;
    particle.point.noise = problem_->noise_of(point.residuals, particle.spread);
  }

  std::shared_ptr<FunctionProblem> problem_;
};

}  // namespace pfcore
