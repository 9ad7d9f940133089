// A first fit on quasi-Monte Carlo points. They can miss a mode or a tail, so draws must check it.
#pragma once

#include <optional>

#include "maxent/solution.hpp"
#include "maxent/target.hpp"

namespace pfcore {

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

/// Runs Newton's method on a short run of points, then takes single steps on longer runs. Returns
/// nothing if the target has no quasi-Monte Carlo points, or they suit its density badly.
std::optional<HeadStart> head_start(const Target& target, const Likelihood& likelihood,
                                    const Vector& start, const Tolerance& tolerance, Random random,
                                    ThreadPool& pool);

}  // namespace pfcore
