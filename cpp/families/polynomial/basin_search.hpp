#pragma once

#include "base/random.hpp"
#include "base/thread_pool.hpp"
#include "families/polynomial/energy_derivatives.hpp"
#include "maxent/basin.hpp"

namespace pfcore {

/// Finds the low points of a polynomial energy whose variables have a spread of about 1.
///
/// A step of the multipliers that looks harmless where the draws are can raise a narrow mode in a
/// corner of the support, or far out on an open one. Chains do not find such modes, but descents
/// do. They start on the faces of the support, where an open end has a very distant face.
class BasinSearch {
 public:
  /// `family` must outlive the search.
  explicit BasinSearch(const Polynomial& family);

  /// The distinct ends of descents from each of `known`, and from `fresh` random points for each
  /// face, from the lowest up. The rough nanoseconds that it took are added to `cost`.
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
