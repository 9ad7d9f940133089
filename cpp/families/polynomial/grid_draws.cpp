#include "families/polynomial/grid_draws.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "families/polynomial/polynomial_chains.hpp"
#include "families/polynomial/polynomial_integrand.hpp"

namespace pfcore {
namespace {

/// Steps through the points of a grid, the last axis fastest.
class Odometer {
 public:
  explicit Odometer(const Grid& grid) : grid_(grid), nodes_(grid.size(), 0) {}

  Index operator[](Index axis) const { return nodes_[axis]; }

  void next() {
    for (std::size_t axis = grid_.size(); axis-- > 0;) {
      if (++nodes_[axis] < grid_[axis].size()) return;
      nodes_[axis] = 0;
    }
  }

 private:
  const Grid& grid_;
  std::vector<Index> nodes_;
};

/// The lower edge of each node's cell, which is as wide as the node's weight.
Vector cell_starts(const AxisRule& rule) {
  Vector starts = Vector::Constant(rule.size(), rule.lower());
  for (Index node = 1; node < rule.size(); ++node)
    starts[node] = starts[node - 1] + rule.weights[node - 1];
  return starts;
}

/// Inverse-CDF sampling: the uniforms are sorted, so one pass over the grid serves them all.
RowMatrix draws_from_cells(const PolynomialProgram& program, const Vector& alpha, const Grid& grid,
                           Index count, Random& random, ThreadPool& pool) {
  const int dim = program.family().dim();
  const double log_z = PolynomialIntegrand(program.family()).on(grid)->tilt(alpha, pool);
  std::vector<double> uniforms(count);
  for (double& u : uniforms) u = random.uniform() * (1 - 1e-10);
  std::sort(uniforms.begin(), uniforms.end());
  std::vector<Vector> starts;
  for (const AxisRule& rule : grid) starts.push_back(cell_starts(rule));

  const Kernels& kernels = kernels_for().full;
  AlignedBuffer scratch(program.scratch_bytes());
  RowMatrix draws(count, dim);
  Matrix points(kChains, dim);
  Vector energies(kChains);
  Odometer ahead(grid);
  Odometer cell(grid);
  double cumulative = 0;
  Index done = 0;
  const auto total = static_cast<Index>(point_count(grid));
  for (Index first = 0; first < total && done < count; first += kChains) {
    pool.poll();
    for (int lane = 0; lane < kChains; ++lane, ahead.next()) {
      for (int axis = 0; axis < dim; ++axis) points(lane, axis) = grid[axis].nodes[ahead[axis]];
    }
    kernels.energies(program.view(), alpha.data(), points.data(), energies.data(), scratch.data());
    for (int lane = 0; lane < kChains && first + lane < total; ++lane, cell.next()) {
      if (energies[lane] + log_z > 50) continue;
      double mass = std::exp(-energies[lane] - log_z);
      for (int axis = 0; axis < dim; ++axis) mass *= grid[axis].weights[cell[axis]];
      cumulative += mass;
      for (; done < count && uniforms[done] < cumulative; ++done) {
        for (int axis = 0; axis < dim; ++axis) {
          draws(done, axis) =
              starts[axis][cell[axis]] + random.uniform() * grid[axis].weights[cell[axis]];
        }
      }
    }
  }
  require(done > 0, "the grid holds none of the density's mass");
  // Rounding can leave the total just under the last uniform.
  for (; done < count; ++done) draws.row(done) = draws.row(done - 1);
  for (Index i = count - 1; i > 0; --i) {
    draws.row(i).swap(draws.row(static_cast<Index>(random.uniform() * static_cast<double>(i + 1))));
  }
  return draws;
}

}  // namespace

RowMatrix grid_draws(const Polynomial& family, const Vector& alpha, const Grid& grid, Index count,
                     Random random, ThreadPool& pool) {
  constexpr Index kRowsPerTask = 256 * kChains;
  constexpr int kSweeps = 24;
  const PolynomialProgram program(family);
  // The first batch only tunes the proposals.
  RowMatrix draws =
      draws_from_cells(program, alpha, grid, (count / kChains + 2) * kChains, random, pool);
  Vector warm_start(TunedChains::warm_start_size(family.dim()));
  warm_start << Matrix(draws.topRows(kChains)).reshaped(), Vector::Ones(family.dim());

  const KernelSet& kernels = kernels_for();
  pool.for_each(static_cast<int>((count + kRowsPerTask - 1) / kRowsPerTask),
                [&](int task, int /*worker*/) {
                  PolynomialChains chains(program, kernels);
                  chains.restart(alpha, warm_start, random.fork(task));
                  chains.burn_in(100, pool);
                  const Index end = std::min(count, (task + 1) * kRowsPerTask);
                  for (Index first = task * kRowsPerTask; first < end; first += kChains) {
                    auto batch = draws.middleRows(first + kChains, kChains);
                    chains.positions() = batch;
                    for (int done = 0; done < kSweeps; done += 2) chains.advance(2, nullptr);
                    batch = chains.positions();
                  }
                });
  return draws.middleRows(kChains, count);
}

}  // namespace pfcore
