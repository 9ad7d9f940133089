#include "maxent/quadrature/grid_table.hpp"

#include <cmath>

namespace pfcore {
namespace {

/// Calls visit(point, axis, node) for every coordinate of every point.
template <class Visit>
void for_each_coordinate(const Grid& grid, const Visit& visit) {
  const auto count = static_cast<Index>(point_count(grid));
  for (Index point = 0; point < count; ++point) {
    Index rest = point;
    for (Index axis = static_cast<Index>(grid.size()) - 1; axis >= 0; --axis) {
      visit(point, axis, rest % grid[axis].size());
      rest /= grid[axis].size();
    }
  }
}

}  // namespace

Matrix points_of(const Grid& grid) {
  Matrix points(static_cast<Index>(point_count(grid)), static_cast<Index>(grid.size()));
  for_each_coordinate(grid, [&](Index point, Index axis, Index node) {
    points(point, axis) = grid[axis].nodes[node];
  });
  return points;
}

Vector log_weights_of(const Grid& grid) {
  Vector sum = Vector::Zero(static_cast<Index>(point_count(grid)));
  for_each_coordinate(grid, [&](Index point, Index axis, Index node) {
    sum[point] += std::log(grid[axis].weights[node]);
  });
  return sum;
}

Vector log_marginal_of(const Grid& grid, const Vector& log_masses, int axis) {
  const double peak = log_masses.maxCoeff();
  Vector sums = Vector::Zero(grid[axis].size());
  for_each_coordinate(grid, [&](Index point, Index each, Index node) {
    if (each == axis) sums[node] += std::exp(log_masses[point] - peak);
  });
  return sums.array().log() + peak;
}

}  // namespace pfcore
