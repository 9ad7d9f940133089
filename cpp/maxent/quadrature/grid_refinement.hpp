// How quadrature picks, checks and refines its grid. The variables are roughly standardised.
#pragma once

#include <vector>

#include "maxent/axis_rule.hpp"
#include "maxent/integrand.hpp"

namespace pfcore {

/// Gauss panels or, above two variables, midpoints on short axes clear of the support's edges.
Grid first_grid(const Box& domain, const Box& support);

/// A far coarser grid over the same domain. Empty unless every axis has midpoints.
Grid coarse_grid(const Grid& grid);

/// The grid without the ends where `scout` sees less than `negligible` of any moment of `alpha`.
Grid trimmed(const Grid& grid, const Grid& coarse_fit, const Integrand& integrand,
             const Vector& alpha, double negligible, ThreadPool& pool);

/// A finer grid that also reaches further, wherever the support allows.
Grid checking_grid(const Grid& grid, const Integrand& integrand);

/// Stretches the grid to hold `points`, with room to spare. False if it held them all.
bool cover(Grid& grid, const std::vector<Vector>& points, const Box& support);

enum class Refinement {
  kByError,
  /// For a grid too coarse to solve on: also split every panel with mass, and keep the ends.
  kFiner,
  /// For a grid on which no density has the moments.
  kFinerAndWider,
};

/// Splits panels and extends ends where the checking grid disagrees most on the density of `alpha`.
Grid refined(const Grid& grid, const Integrand& integrand, const Vector& alpha, Refinement kind,
             ThreadPool& pool);

}  // namespace pfcore
