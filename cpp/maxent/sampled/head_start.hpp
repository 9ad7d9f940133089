#pragma once

#include <optional>

#include "maxent/solution.hpp"
#include "maxent/target.hpp"

namespace pfcore {

/// A fit to evenly spread points. They can miss a mode or a long tail, so draws must check it.
struct HeadStart {
  Vector alpha;
  Vector variances;
  std::unique_ptr<Measure> measure;
  /// Where its points are dense.
  Box core;
  double log_z = 0;
  double log_z_error = 0;
  /// Whether its own noise is well within the tolerance.
  bool precise = false;
};

/// Newton's method on a short run of points, then single steps on longer ones.
/// Nothing where the target has no points, or they suit its density badly.
std::optional<HeadStart> head_start(const Target& target, const Likelihood& likelihood,
                                    const Vector& start, const Tolerance& tolerance, Random random,
                                    ThreadPool& pool);

}  // namespace pfcore
