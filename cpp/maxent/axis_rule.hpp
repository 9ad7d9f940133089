// Composite Gauss-Legendre quadrature on one variable, and tensor-product grids of such rules.
#pragma once

#include <vector>

#include "base/types.hpp"

namespace pfcore {

/// With order 1 and equal panels it is the midpoint rule, which needs the fewest nodes where the
/// integrand dies away before both ends.
struct AxisRule {
  /// A `closed` rule is Gauss-Lobatto, with a node just inside each edge of every panel.
  AxisRule(Vector panel_edges, int nodes_per_panel, bool closed = false);

  Index panels() const { return edges.size() - 1; }
  Index size() const { return nodes.size(); }
  double lower() const { return edges[0]; }
  double upper() const { return edges[panels()]; }

  Vector edges;
  int order;
  Vector nodes;
  Vector weights;
};

using Grid = std::vector<AxisRule>;

double point_count(const Grid& grid);
Box domain_of(const Grid& grid);

}  // namespace pfcore
