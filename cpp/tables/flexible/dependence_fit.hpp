#pragma once

#include "base/thread_pool.hpp"
#include "tables/flexible/flexible.hpp"
#include "tables/margin/margin_fit.hpp"

namespace pfcore {

/// The vectors have an entry for each bounded potential.
struct DependenceFit {
  FlexibleDensity density;
  /// The potentials' means over rows that did not shape them.
  Vector moments;
  Vector standard_errors;
  /// The bumps in one shaping of the potential.
  Vector components;
};

/// Shapes bounded potentials, and finds their strengths by maximum likelihood on held-out rows.
///
/// `rows` are in random order, with a spread of about 1 around 0, and `weights` add up to the
/// observations that they are worth.
DependenceFit fit_dependence(const std::vector<MarginFit>& columns, const Matrix& rows,
                             const Vector& weights, ThreadPool& pool);

}  // namespace pfcore
