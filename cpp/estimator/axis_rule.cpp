#include "estimator/axis_rule.hpp"

#include <cmath>
#include <utility>

namespace pfcore {
namespace {

/// A node and its weight on [-1, 1], by Newton's method on the Legendre polynomial.
std::pair<double, double> legendre_node(int order, int index) {
  double t = -std::cos(3.141592653589793 * (index + 0.75) / (order + 0.5));
  double slope = 1;
  for (int iteration = 0; iteration < 8; ++iteration) {
    double previous = 1;
    double value = t;
    for (int k = 2; k <= order; ++k) {
      previous = std::exchange(value, ((2 * k - 1) * t * value - (k - 1) * previous) / k);
    }
    slope = order * (t * value - previous) / (t * t - 1);
    t -= value / slope;
  }
  return {t, 2 / ((1 - t * t) * slope * slope)};
}

}  // namespace

AxisRule::AxisRule(Vector panel_edges, int nodes_per_panel)
    : edges(std::move(panel_edges)), order(nodes_per_panel) {
  require(order >= 1 && order <= 64 && edges.size() >= 2 && edges.allFinite() &&
              (edges.tail(panels()).array() > edges.head(panels()).array()).all(),
          "a quadrature rule needs rising, finite edges and an order from 1 to 64");
  nodes.resize(panels() * order);
  weights.resize(panels() * order);
  for (int index = 0; index < order; ++index) {
    const auto [t, weight] = legendre_node(order, index);
    for (Index panel = 0; panel < panels(); ++panel) {
      const double half = (edges[panel + 1] - edges[panel]) / 2;
      nodes[panel * order + index] = edges[panel] + half * (1 + t);
      weights[panel * order + index] = half * weight;
    }
  }
}

double point_count(const Grid& grid) {
  double count = 1;
  for (const AxisRule& rule : grid) count *= static_cast<double>(rule.size());
  return count;
}

Box domain_of(const Grid& grid) {
  Box box = Box::whole_space(static_cast<Index>(grid.size()));
  for (Index axis = 0; axis < box.size(); ++axis) {
    box.lower[axis] = grid[axis].lower();
    box.upper[axis] = grid[axis].upper();
  }
  return box;
}

}  // namespace pfcore
