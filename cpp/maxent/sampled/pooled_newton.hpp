#pragma once

#include "maxent/sampled/hidden_mass.hpp"
#include "maxent/sampled/iterate.hpp"
#include "maxent/solution.hpp"

namespace pfcore {

struct StepOptions {
  /// The steps keep at least this share of the pool's effective draws, and each one this share of
  /// every low point's slack.
  double share_kept;
  /// The square of the Newton decrement that noise alone would give.
  double noise;
  /// How far from their targets the steps may leave the pool's moments, in tolerances.
  double most_error = kInfinity;
  /// Marquardt's: this multiple of the Hessian's diagonal is added to it.
  double damping = 0;
};

struct Steps {
  /// The fall in the objective, as the pool sees it.
  double gain = 0;
  /// False if they ended before they reached the pool's optimum.
  bool finished = false;
  /// Whether the barrier had ceased to hold the moments from their targets.
  bool light = false;
  /// Whether they ended at multipliers beyond which Z is infinite.
  bool at_improper = false;
};

/// Newton's method on a pool of draws. Each step is searched for hidden mass before it is taken,
/// and draws around any that is found join the pool.
class PooledNewton {
 public:
  PooledNewton(const Target& target, const Tolerance& tolerance, DrawPool& draws, Work& work)
      : target_(target), tolerance_(tolerance), draws_(draws), work_(work) {}

  Steps run(const Likelihood& likelihood, Iterate& iterate, const StepOptions& options,
            Random random);

 private:
  struct Direction;
  struct Landing;
  class Line;

  Direction direction_from(const Likelihood& likelihood, Iterate& iterate,
                           const StepOptions& options);
  Landing advance(const Likelihood& likelihood, Iterate& iterate, const Direction& direction,
                  double share_kept, double least_size, Random random);

  const Target& target_;
  const Tolerance& tolerance_;
  DrawPool& draws_;
  Work& work_;
};

}  // namespace pfcore
