#include "maxent/quadrature/grid_refinement.hpp"

#include <algorithm>
#include <cmath>

namespace pfcore {
namespace {

constexpr double kFirstSpacing = 0.65;
constexpr double kScoutSpacing = 1.1;
constexpr Index kMostMidpoints = 96;

/// Higher orders pay off only where points are cheap.
int panel_order(std::size_t dim) { return dim == 1 ? 16 : dim == 2 ? 10 : 6; }

AxisRule midpoints(double lower, double upper, double spacing) {
  const auto count = static_cast<Index>(std::max(4.0, std::ceil((upper - lower) / spacing - 1e-9)));
  return {Vector::LinSpaced(count + 1, lower, upper), 1};
}

/// Extends rising `edges` to the given ends with panels that widen away from 0.
Vector extended(const Vector& edges, double lower, double upper) {
  std::vector<double> list(edges.begin(), edges.end());
  const auto width_at = [](double x) { return std::max(2.5, std::abs(x)); };
  while (list.back() < upper) {
    const double width = width_at(list.back());
    list.push_back(upper - list.back() < 1.5 * width ? upper : list.back() + width);
  }
  while (list.front() > lower) {
    const double width = width_at(list.front());
    list.insert(list.begin(), list.front() - lower < 1.5 * width ? lower : list.front() - width);
  }
  return vector_of(list);
}

AxisRule panels(double lower, double upper, std::size_t dim) {
  double middle = std::clamp(0.0, lower, upper);
  if (middle - lower < 1) middle = lower;
  if (upper - middle < 1) middle = upper;
  return {extended(Vector::Constant(1, middle), lower, upper), panel_order(dim)};
}

/// The rule over a wider range. Midpoints become panels at the support's edge, or if too many.
AxisRule stretched(const AxisRule& rule, double lower, double upper, const Box& support,
                   Index axis) {
  lower = std::max(lower, support.lower[axis]);
  upper = std::min(upper, support.upper[axis]);
  if (rule.order > 1) return {extended(rule.edges, lower, upper), rule.order};
  const double spacing = rule.edges[1] - rule.edges[0];
  const bool open = lower > support.lower[axis] && upper < support.upper[axis];
  if (open && (upper - lower) / spacing < kMostMidpoints) return midpoints(lower, upper, spacing);
  return panels(lower, upper, support.size());
}

/// Two test functions' integrals over each panel. The end rows hold what lies outside the panels.
Eigen::ArrayX2d panel_sums(const AxisRule& panels, const AxisRule& rule, const Vector& shares,
                           int growth) {
  Eigen::ArrayX2d sums = Eigen::ArrayX2d::Zero(panels.panels() + 2, 2);
  for (Index node = 0; node < rule.size(); ++node) {
    const double x = rule.nodes[node];
    const Index row =
        std::upper_bound(panels.edges.begin(), panels.edges.end(), x) - panels.edges.begin();
    const double weighted = shares[node] * std::pow(1 + x * x / 8, growth / 2.0);
    sums(row, 0) += weighted;
    sums(row, 1) += weighted * x / std::sqrt(1 + x * x);
  }
  return sums;
}

/// The errors before the first panel, in each, and after the last. A midpoint rule's errors cancel
/// between cells, so it gets one figure for all of them.
Vector panel_errors(const AxisRule& rule, const Vector& shares, const AxisRule& check,
                    const Vector& check_shares, int growth) {
  const Eigen::ArrayX2d coarse = panel_sums(rule, rule, shares, growth);
  const Eigen::ArrayX2d fine = panel_sums(rule, check, check_shares, growth);
  const Index count = rule.panels();
  Vector errors = (fine - coarse).abs().rowwise().sum();
  if (rule.order == 1) {
    errors.segment(1, count).setConstant(
        (fine - coarse).middleRows(1, count).colwise().sum().abs().sum());
  }
  return errors;
}

AxisRule split(const AxisRule& rule, const Vector& errors, double threshold, std::size_t dim) {
  if (rule.order == 1) {
    if (errors[1] < threshold) return rule;
    if (rule.panels() >= kMostMidpoints) return panels(rule.lower(), rule.upper(), dim);
    return midpoints(rule.lower(), rule.upper(), (rule.edges[1] - rule.edges[0]) / 1.3);
  }
  std::vector<double> edges{rule.lower()};
  for (Index panel = 0; panel < rule.panels(); ++panel) {
    const double end = rule.edges[panel + 1];
    const double middle = (edges.back() + end) / 2;
    const bool divisible = end - middle > 1e-13 * std::abs(end) && end - middle > 1e-200;
    if (errors[panel + 1] >= threshold && divisible) edges.push_back(middle);
    edges.push_back(end);
  }
  return {vector_of(edges), rule.order};
}

}  // namespace

Grid first_grid(const Box& domain, const Box& support) {
  Grid grid;
  for (Index axis = 0; axis < domain.size(); ++axis) {
    const double lower = std::max(domain.lower[axis], support.lower[axis]);
    const double upper = std::min(domain.upper[axis], support.upper[axis]);
    const bool open = lower > support.lower[axis] && upper < support.upper[axis];
    const bool even = open && domain.size() > 2 && upper - lower < 40 * kFirstSpacing;
    grid.push_back(even ? midpoints(lower, upper, kFirstSpacing)
                        : panels(lower, upper, domain.size()));
  }
  return grid;
}

Grid coarse_grid(const Grid& grid) {
  Grid coarse_fit;
  for (const AxisRule& rule : grid) {
    if (rule.order > 1) return {};
    coarse_fit.push_back(midpoints(rule.lower(), rule.upper(), kScoutSpacing));
  }
  return coarse_fit;
}

Grid trimmed(const Grid& grid, const Grid& coarse_fit, const Integrand& integrand,
             const Vector& alpha, double negligible, ThreadPool& pool) {
  Grid result;
  for (int axis = 0; axis < static_cast<int>(grid.size()); ++axis) {
    const Vector& nodes = coarse_fit[axis].nodes;
    Vector heights = integrand.log_marginal(coarse_fit, alpha, axis, pool).cwiseMax(-1e3);
    heights.array() -= heights.maxCoeff() + std::log(negligible);
    heights.array() += integrand.growth(axis) * nodes.array().abs().max(1.0).log();
    // Where the heights, drawn as straight lines between nodes, first rise above zero.
    const auto end_from = [&](Index node, Index step, double untrimmed) {
      if (!(heights[node] < 0)) return untrimmed;
      while (heights[node + step] < 0) node += step;
      const double share = heights[node] / (heights[node] - heights[node + step]);
      return nodes[node] + 0.8 * share * (nodes[node + step] - nodes[node]);
    };
    const double lower = end_from(0, 1, grid[axis].lower());
    const double upper = end_from(nodes.size() - 1, -1, grid[axis].upper());
    // A density that ends sooner has steeper sides.
    const double kept = (upper - lower) / (grid[axis].upper() - grid[axis].lower());
    result.push_back(midpoints(lower, upper, kFirstSpacing * std::cbrt(kept)));
  }
  return result;
}

Grid checking_grid(const Grid& grid, const Integrand& integrand) {
  const Box& support = integrand.support();
  Grid check;
  for (Index axis = 0; axis < support.size(); ++axis) {
    const AxisRule& rule = grid[axis];
    const double margin = (rule.upper() - rule.lower()) * (rule.order == 1 ? 0.08 : 0.2);
    const double lower = std::max(rule.lower() - margin, support.lower[axis]);
    const double upper = std::min(rule.upper() + margin, support.upper[axis]);
    if (rule.order == 1) {
      check.push_back(midpoints(lower, upper, (rule.edges[1] - rule.edges[0]) / 1.23));
    } else if (integrand.smooth()) {
      check.emplace_back(extended(rule.edges, lower, upper), rule.order * 3 / 2);
    } else {
      // Closed and odd: two open rules miss a jump near an edge, and two even ones near the middle.
      check.emplace_back(extended(rule.edges, lower, upper), rule.order * 3 / 4 * 2 + 1, true);
    }
  }
  return check;
}

bool cover(Grid& grid, const std::vector<Vector>& points, const Box& support) {
  bool changed = false;
  for (Index axis = 0; axis < support.size(); ++axis) {
    AxisRule& rule = grid[axis];
    const double width = rule.upper() - rule.lower();
    double lower = rule.lower();
    double upper = rule.upper();
    // The multipliers change with the domain, so the grid goes only part of the way to a far point.
    for (const Vector& x : points) {
      if (x[axis] <= rule.lower())
        lower = std::min(lower, std::max(x[axis] - width / 8, rule.lower() - 2 * width));
      if (x[axis] >= rule.upper())
        upper = std::max(upper, std::min(x[axis] + width / 8, rule.upper() + 2 * width));
    }
    if (std::max(lower, support.lower[axis]) < rule.lower() ||
        std::min(upper, support.upper[axis]) > rule.upper()) {
      rule = stretched(rule, lower, upper, support, axis);
      changed = true;
    }
  }
  return changed;
}

Grid refined(const Grid& grid, const Integrand& integrand, const Vector& alpha, Refinement kind,
             ThreadPool& pool) {
  // One axis changes at a time, or its errors would be blamed on the others.
  const Grid check = checking_grid(grid, integrand);
  std::vector<Vector> errors;
  double largest = 0;
  for (int axis = 0; axis < static_cast<int>(grid.size()); ++axis) {
    Grid mixed = grid;
    mixed[axis] = check[axis];
    const Vector log_masses = integrand.log_marginal(grid, alpha, axis, pool);
    const double peak = log_masses.maxCoeff();
    const auto relative = [&](double log_mass) { return std::exp(std::min(log_mass - peak, 3.0)); };
    const Vector masses = log_masses.unaryExpr(relative);
    const Vector finer = integrand.log_marginal(mixed, alpha, axis, pool).unaryExpr(relative);
    errors.push_back(panel_errors(grid[axis], masses / masses.sum(), check[axis],
                                  finer / masses.sum(), integrand.growth(axis)));
    largest = std::max(largest, errors.back().maxCoeff());
    if (kind != Refinement::kByError) {
      const Eigen::ArrayXd held =
          panel_sums(grid[axis], grid[axis], masses / masses.sum(), 0).col(0);
      errors.back() = (held > 0.02).select(kInfinity, errors.back());
    }
  }
  const double threshold = std::max(1e-15, largest * (grid.size() <= 2 ? 0.003 : 0.05));
  Grid better;
  for (std::size_t axis = 0; axis < grid.size(); ++axis) {
    const AxisRule& rule = grid[axis];
    const Vector& error = errors[axis];
    const double lower = error[0] > threshold ? check[axis].lower() : rule.lower();
    const double upper = error[error.size() - 1] > threshold ? check[axis].upper() : rule.upper();
    const bool wider = kind != Refinement::kFiner && (lower < rule.lower() || upper > rule.upper());
    // Mass at an end spoils the midpoint rule, so more nodes must wait for a wider range.
    const AxisRule finer =
        wider && rule.order == 1 ? rule : split(rule, error, threshold, grid.size());
    better.push_back(
        wider ? stretched(finer, lower, upper, integrand.support(), static_cast<Index>(axis))
              : finer);
  }
  return better;
}

}  // namespace pfcore
