#pragma once

#include <vector>

#include "maxent/axis_rule.hpp"
#include "maxent/integrand.hpp"

// How quadrature picks, checks and improves its grid. Variables are about standard here.
namespace pfcore {

/// Midpoints where the support extends beyond `domain` on both sides, and panels otherwise.
Grid first_grid(const Box& domain, const Box& support);

/// A far coarser grid over the same domain. Empty unless every axis has midpoints.
Grid scouting_grid(const Grid& grid);

/// The grid without the ends where `scout` sees less than `negligible` of any moment of `alpha`.
Grid trimmed(const Grid& grid, const Grid& scout, const Integrand& integrand, const Vector& alpha,
             double negligible, ThreadPool& pool);

/// A finer grid that also reaches further, wherever the support allows.
Grid checking_grid(const Grid& grid, const Integrand& integrand);

/// Stretches the grid to hold `points`, with room to spare. False if it held them all.
bool cover(Grid& grid, const std::vector<Vector>& points, const Box& support);

enum class Refinement {
  kByError,
  /// For a grid too coarse to solve on: also split every panel with mass, and keep the ends.
  kFiner,
  /// For a grid that cannot have the moments at all.
  kFinerAndWider,
};

/// Splits the panels, and stretches the ends, where the checking grid sees the density of `alpha`
/// most differently.
Grid refined(const Grid& grid, const Integrand& integrand, const Vector& alpha, Refinement kind,
             ThreadPool& pool);

}  // namespace pfcore
