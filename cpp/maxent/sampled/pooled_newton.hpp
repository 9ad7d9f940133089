// Newton's method on a pool of draws. The end of each step is searched for hidden mass before the
// step is taken, and draws around any that is found join the pool.
#pragma once

#include "maxent/sampled/hidden_mass.hpp"
#include "maxent/sampled/iterate.hpp"
#include "maxent/solution.hpp"

namespace pfcore {

struct StepOptions {
  /// The least share to keep of the pool's effective sample size, over all the steps, and of every
  /// low point's slack (see Barrier), in each step.
  double share_kept;
  /// The square of the Newton decrement that noise alone would give.
  double noise;
  /// How far from their targets the steps may leave the pool's moments, in tolerances.
  double most_error = kInfinity;
  /// Marquardt's damping: this multiple of the Hessian's diagonal is added to the Hessian.
  double damping = 0;
};

struct Steps {
  /// The fall in the objective, estimated on the pool.
  double gain = 0;
  /// Whether the steps reached the pool's optimum.
  bool finished = false;
  /// Whether the barrier had become too light to bias the moments.
  bool light = false;
  /// Whether the last step was cut short by multipliers at which Z is infinite.
  bool at_improper = false;
};

class PooledNewton {
 public:
  PooledNewton(const Target& target, const Tolerance& tolerance, DrawPool& draws, Work& work)
      : target_(target), tolerance_(tolerance), draws_(draws), work_(work) {}

  Steps run(const Likelihood& likelihood, Iterate& iterate, const StepOptions& options,
            Random random);

 private:
  struct Direction;
  struct LineSearchResult;
  class Line;

  Direction direction_from(const Likelihood& likelihood, Iterate& iterate,
                           const StepOptions& options);
  LineSearchResult advance(const Likelihood& likelihood, Iterate& iterate,
                           const Direction& direction, double share_kept, double least_size,
                           Random random);

  const Target& target_;
  const Tolerance& tolerance_;
  DrawPool& draws_;
  Work& work_;
};

}  // namespace pfcore
