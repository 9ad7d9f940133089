#include "families/polynomial/tensor_sums.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace pfcore {
namespace {

/// Moves one-node axes, as in a slice of a grid, away from the vector lanes and the inner loop.
std::vector<int> order_of_axes(const Grid& grid) {
  std::vector<int> axes(grid.size());
  std::iota(axes.begin(), axes.end(), 0);
  const auto single =
      std::stable_partition(axes.begin(), axes.end(), [&](int k) { return grid[k].size() > 1; });
  if (single != axes.begin()) std::rotate(single - 1, single, axes.end());
  return axes;
}

/// Sums that are to be multiplied by exp(level).
struct ScaledSums {
  double level;
  Vector sums;

  void add(const ScaledSums& part) {
    const double higher = std::max(level, part.level);
    sums = factor(level - higher) * sums + factor(part.level - higher) * part.sums;
    level = higher;
  }

  static double factor(double log) { return log > -100 ? std::exp(log) : 0; }
};

}  // namespace

TensorSums::Tree TensorSums::tree_of(const IntMatrix& exponents, const std::vector<int>& axes) {
  Tree tree{std::vector<Level>(axes.size()), std::vector<int>(exponents.rows(), 0)};
  std::size_t rests = 1;
  for (std::size_t k = axes.size(); k-- > 0;) {
    const auto powers = exponents.col(axes[k]);
    Level& level = tree.levels[k] = {{0}, {0}};
    std::vector<int> known(rests * (1 + (powers.size() > 0 ? powers.maxCoeff() : 0)), -1);
    known[0] = 0;
    for (Index row = 0; row < powers.size(); ++row) {
      int& entry = known[powers[row] * rests + tree.roots[row]];
      if (entry < 0) {
        entry = static_cast<int>(level.power.size());
        level.power.push_back(powers[row]);
        level.rest.push_back(tree.roots[row]);
      }
      tree.roots[row] = entry;
    }
    rests = level.power.size();
  }
  return tree;
}

TensorSums::TensorSums(const Polynomial& family, const Grid& grid, const IntMatrix& wanted,
                       const KernelSet& kernels)
    : kernels_(kernels), points_(point_count(grid)) {
  require(family.dim() >= 2 && static_cast<int>(grid.size()) == family.dim(),
          "a tensor grid needs a rule for each of two or more variables");
  const std::vector<int> order = order_of_axes(grid);
  energy_ = tree_of(family.exponents(), order);
  wanted_ = tree_of(wanted, order);
  first_nodes_ = grid[order[0]].size();
  // Two axes fill the vector lanes better than one, but that only pays if two more axes remain.
  const Index second_nodes = grid[order[1]].size();
  const bool paired = family.dim() > 3 && first_nodes_ <= 256 && second_nodes <= 256;
  const Index repeats = paired ? second_nodes : 1;
  add_axis(grid[order[0]], first_nodes_ * repeats, repeats);
  add_axis(grid[order[1]], paired ? first_nodes_ * repeats : second_nodes, 1);
  for (int k = 2; k < family.dim(); ++k) add_axis(grid[order[k]], grid[order[k]].size(), 1);
  view_ = {axes_.data(), family.dim(), paired ? 2 : 1, 0};
  lay_out_scratch();
}

// The axis gets `count` entries, which cycle through the nodes, each `repeats` times in a row.
void TensorSums::add_axis(const AxisRule& rule, Index count, Index repeats) {
  const Level& energy = energy_.levels[axes_.size()];
  const Level& wanted = wanted_.levels[axes_.size()];
  const int top = std::max(*std::max_element(energy.power.begin(), energy.power.end()),
                           *std::max_element(wanted.power.begin(), wanted.power.end()));
  const Index stride = (count + kGridBundle - 1) / kGridBundle * kGridBundle;
  const Vector logs = rule.weights.array().log();
  Vector nodes = Vector::Zero(stride);
  Vector& log_weights = log_weights_.emplace_back(Vector::Constant(stride, -kInfinity));
  for (int entry = 0, node = 0; entry < count; node = node + 1 < rule.size() ? node + 1 : 0) {
    for (Index copy = 0; copy < repeats; ++copy, ++entry) {
      nodes[entry] = rule.nodes[node];
      log_weights[entry] = logs[node];
    }
  }
  Matrix& powers = powers_.emplace_back(Matrix::Ones(stride, top + 1));
  for (int p = 1; p <= top; ++p) powers.col(p) = powers.col(p - 1).cwiseProduct(nodes);
  const auto list = [](const Level& level) {
    return Monomials{level.power.data(), level.rest.data(), static_cast<int>(level.power.size()),
                     0};
  };
  axes_.push_back({nullptr, nullptr, static_cast<int>(count), static_cast<int>(stride),
                   list(energy), list(wanted)});
}

void TensorSums::lay_out_scratch() {
  int& used = view_.first_weight;
  for (GridAxis& axis : axes_) axis.wanted.first = std::exchange(used, used + axis.wanted.size);
  for (GridAxis& axis : axes_) axis.energy.first = std::exchange(used, used + axis.energy.size);
  for (std::size_t k = 0; k < axes_.size(); ++k) {
    axes_[k].powers = powers_[k].data();
    axes_[k].log_weights = log_weights_[k].data();
  }
}

TensorSums::Result TensorSums::run(const Vector& alpha, double* log_masses,
                                   ThreadPool& pool) const {
  constexpr double kLeastPointsOfSlab = 3e4;
  constexpr double kPointsBetweenPolls = 1e6;
  Vector energy = Vector::Zero(axes_[0].energy.size);
  energy(energy_.roots) = alpha;

  // The slabs depend on the grid alone, so rounding does not depend on the number of threads.
  const int bundles = axes_[0].stride / kGridBundle;
  const int slabs =
      std::min(bundles, static_cast<int>(std::clamp(points_ / kLeastPointsOfSlab, 1.0, 8.0)));
  const int at_once =
      static_cast<int>(std::ceil(bundles * std::min(1.0, kPointsBetweenPolls / points_)));
  const ScaledSums nothing{-1e300, Vector::Zero(axes_[0].wanted.size)};
  std::vector<ScaledSums> totals(slabs, nothing);
  pool.for_each(slabs, [&](int slab, int /*worker*/) {
    AlignedBuffer scratch(sizeof(double) * kGridBundle *
                          (view_.first_weight + axes_.back().stride));
    ScaledSums part = nothing;
    const int end = (slab + 1) * bundles / slabs;
    for (int first = slab * bundles / slabs; first < end; first += at_once) {
      pool.poll();
      kernels_.sum_grid(view_, energy.data(), first * kGridBundle,
                        std::min(end, first + at_once) * kGridBundle,
                        {part.sums.data(), &part.level, log_masses}, scratch.data());
      totals[slab].add(part);
    }
  });
  ScaledSums& total = totals[0];
  for (int slab = 1; slab < slabs; ++slab) total.add(totals[slab]);
  const double log_z = total.level + std::log(total.sums[0]);
  return {std::isfinite(log_z) ? log_z : kInfinity, total.sums(wanted_.roots) / total.sums[0]};
}

TensorSums::Result TensorSums::sum(const Vector& alpha, ThreadPool& pool) const {
  return run(alpha, nullptr, pool);
}

Vector TensorSums::log_masses(const Vector& alpha, ThreadPool& pool) const {
  Vector logs(axes_[0].stride);
  run(alpha, logs.data(), pool);
  const Index repeats = axes_[0].count / first_nodes_;
  return Vector::NullaryExpr(first_nodes_, [&](Index node) {
    const auto own = logs.segment(node * repeats, repeats).array();
    const double peak = own.maxCoeff();
    return std::isfinite(peak) ? peak + std::log((own - peak).exp().sum()) : peak;
  });
}

}  // namespace pfcore
