// Particles, and their move: one noisy step of a local optimiser, the filter's state equation.
#pragma once

#include <memory>
#include <vector>

#include "filter/problem.hpp"

namespace pfcore {

/// A move's own data for one particle. Siblings share it, so it is replaced and never changed.
class MoveState {
 public:
  virtual ~MoveState() = default;
};

struct Particle {
  Point point;
  /// The move's step parameter: the less damping, the bolder the step.
  double damping = 1;
  std::shared_ptr<const MoveState> state;
};

using Population = std::vector<Particle>;

/// Particles move independently. They are passed together so that measurements can be batched.
class Move {
 public:
  virtual ~Move() = default;

  virtual Problem& problem() = 0;

  /// The ends of lightly damped steps from a well measured point, if they need no measurement.
  virtual std::vector<Vector> refinements(const Point& /*point*/) const { return {}; }

  /// Moves every particle, and sets its new value and the damping for its next step.
  virtual void advance(Population& particles, Random random, ThreadPool& pool) = 0;
};

}  // namespace pfcore
