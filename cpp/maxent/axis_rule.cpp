#include "maxent/axis_rule.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace pfcore {
namespace {

/// The Legendre polynomials of this degree and the one before.
std::pair<double, double> legendre_pair(int degree, double t) {
  double previous = 1;
  double value = t;
  for (int k = 2; k <= degree; ++k) {
    previous = std::exchange(value, ((2 * k - 1) * t * value - (k - 1) * previous) / k);
  }
  return {value, previous};
}

/// A node and its weight on [-1, 1], by Newton's method.
std::pair<double, double> legendre_node(int order, int index) {
  double t = -std::cos(kPi * (index + 0.75) / (order + 0.5));
  double slope = 1;
  for (int iteration = 0; iteration < 8; ++iteration) {
    const auto [value, previous] = legendre_pair(order, t);
    slope = order * (t * value - previous) / (t * t - 1);
    t -= value / slope;
  }
  return {t, 2 / ((1 - t * t) * slope * slope)};
}

std::pair<double, double> lobatto_node(int order, int index) {
  double t = -std::cos(kPi * index / (order - 1));
  for (int iteration = 0; iteration < 8; ++iteration) {
    const auto [value, previous] = legendre_pair(order - 1, t);
    t -= (t * value - previous) / (order * value);
  }
  return {t, 2 / (order * (order - 1) * square(legendre_pair(order - 1, t).first))};
}

}  // namespace

AxisRule::AxisRule(Vector panel_edges, int nodes_per_panel, bool closed)
    : edges(std::move(panel_edges)), order(nodes_per_panel) {
  require(order >= 1 && order <= 64 && edges.size() >= 2 && edges.allFinite() &&
              (edges.tail(panels()).array() > edges.head(panels()).array()).all(),
          "a quadrature rule needs rising, finite edges and an order from 1 to 64");
  nodes.resize(panels() * order);
  weights.resize(panels() * order);
  for (int index = 0; index < order; ++index) {
    const auto [t, weight] = closed ? lobatto_node(order, index) : legendre_node(order, index);
    for (Index panel = 0; panel < panels(); ++panel) {
      const double half = (edges[panel + 1] - edges[panel]) / 2;
      const double inside =
          std::max(edges[panel] + half * (1 + t), std::nextafter(edges[panel], kInfinity));
      nodes[panel * order + index] = std::min(inside, std::nextafter(edges[panel + 1], -kInfinity));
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
