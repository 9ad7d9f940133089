#pragma once

#include <memory>
#include <vector>

#include "filter/problem.hpp"

namespace pfcore {

/// What a move remembers of one particle. Siblings share it, so it is replaced and never changed.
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

/// One noisy step of a local optimiser: the state equation of the filter.
///
/// Particles move independently. They are passed together so that their measurements go out in
/// batches.
class Move {
 public:
  virtual ~Move() = default;

  virtual Problem& problem() = 0;

  /// Where bold steps from a well measured point would end, if the move can say without measuring.
  virtual std::vector<Vector> refinements(const Point& /*point*/) const { return {}; }

  /// Steps every particle, leaving in it the value where it ends and the damping for its next step.
  virtual void advance(Population& particles, Random random, ThreadPool& pool) = 0;
};

}  // namespace pfcore
