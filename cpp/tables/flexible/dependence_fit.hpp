// Fits Flexible's dependence potentials by EM, and their strengths by held-out maximum likelihood.
#pragma once

#include "base/thread_pool.hpp"
#include "tables/flexible/flexible.hpp"
#include "tables/margin/margin_fit.hpp"

namespace pfcore {

/// The vectors have an entry for each dependence potential.
struct DependenceFit {
  FlexibleDensity density;
  /// The potentials' means over held-out rows.
  Vector moments;
  Vector standard_errors;
  /// The number of components in one EM fit of the potential.
  Vector components;
};

/// `rows` are in random order, with a spread of about 1 around 0. `weights` add up to the effective
/// sample size.
DependenceFit fit_dependence(const std::vector<MarginFit>& columns, const Matrix& rows,
                             const Vector& weights, ThreadPool& pool);

}  // namespace pfcore
