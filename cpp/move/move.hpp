#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "problem/problem.hpp"

namespace pfcore {

/// What a search wants of a particle in the next step.
enum class Stage {
  kMoving,
  kRandomStart,
  kRecombinedStart,
  kResting,
  kRunoff,
  kPolishing,
  kVerdict
};

struct Particle {
  Point point;
  /// The move's step parameter: the less damping, the bolder the step.
  double damping = 1;
  Stage stage = Stage::kMoving;
  /// Steps taken, and those in a row that gained nothing.
  int age = 0;
  int stalls = 0;
  /// About how much a step now lowers the value.
  double gain = 0;
  /// The norm of the noise in one measurement's residuals.
  double spread = 0;
  /// The move's own state. A move that finds a size that it does not expect starts afresh.
  Vector memory;
  Matrix shape;
  /// Past evaluations as rows: x, then the outputs.
  Matrix archive;

  /// A particle at `x` that has not been measured.
  static Particle at(Vector x, double damping) {
    Particle particle;
    particle.point.x = std::move(x);
    particle.damping = damping;
    return particle;
  }

  /// Counts a step that began at the value `before`.
  void note_step(double before) {
    gain = before < kInfinity ? std::max(before - point.value, 0.0) : 0;
    const double least = (stage == Stage::kPolishing ? 1e-15 : 1e-4) * std::abs(point.value);
    stalls = gain > std::max(point.noise, least) ? 0 : stalls + 1;
    ++age;
  }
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
