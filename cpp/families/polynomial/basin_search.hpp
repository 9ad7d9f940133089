// Finds the local minima of a polynomial energy by multi-start Newton descent. The variables should
// have a spread of about 1.
#pragma once

#include "base/random.hpp"
#include "base/thread_pool.hpp"
#include "families/polynomial/energy_derivatives.hpp"
#include "maxent/basin.hpp"

namespace pfcore {

/// A step of the multipliers that looks harmless at the draws can raise a narrow mode in a corner
/// of the support, or far out on an unbounded one. Chains miss such modes, but descents find them.
/// Descents start on the faces of the support; an infinite end is given a very distant face.
class BasinSearch {
 public:
  /// `family` must outlive the search.
  explicit BasinSearch(const Polynomial& family);

  /// The distinct minima reached from each of `known` and from `fresh` random points for each face,
  /// lowest first. Adds its rough time in nanoseconds to `cost`.
  Basins find(const Vector& alpha, const Basins& known, int fresh, Random random, ThreadPool& pool,
              double& cost) const;

 private:
  class Descent;

  Basin random_start(const Vector& alpha, int face, bool held, Random random) const;

  const Polynomial& family_;
  EnergyDerivatives derivatives_;
  Box walls_;
};

}  // namespace pfcore
