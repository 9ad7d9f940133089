// Sums of monomials times exp(-energy) over a tensor-product grid, with no table of points.
#pragma once

#include <vector>

#include "base/thread_pool.hpp"
#include "families/polynomial/polynomial.hpp"
#include "kernels/dispatch.hpp"
#include "maxent/axis_rule.hpp"

namespace pfcore {

/// Fixing one variable of a polynomial leaves a polynomial in the others, and a monomial's sum
/// factors axis by axis. So a pass costs about one exponential and a dozen multiply-adds a point,
/// however many potentials there are.
class TensorSums {
 public:
  /// The monomials to sum are the rows of `wanted`.
  TensorSums(const Polynomial& family, const Grid& grid, const IntMatrix& wanted,
             const KernelSet& kernels = kernels_for());
  TensorSums(const TensorSums&) = delete;
  TensorSums& operator=(const TensorSums&) = delete;

  struct Result {
    double log_z = 0;
    /// The means of the wanted monomials.
    Vector means;
  };

  Result sum(const Vector& alpha, ThreadPool& pool) const;
  /// The log of the mass at each node of the first axis. Every axis must have several nodes.
  Vector log_masses(const Vector& alpha, ThreadPool& pool) const;

 private:
  /// The storage that the kernels' `Monomials` points to.
  struct Level {
    std::vector<int> power;
    std::vector<int> rest;
  };
  struct Tree {
    std::vector<Level> levels;
    /// The index in the first level of each monomial that the tree was built from.
    std::vector<int> roots;
  };

  static Tree tree_of(const IntMatrix& exponents, const std::vector<int>& axes);
  void add_axis(const AxisRule& rule, Index count, Index repeats);
  void lay_out_scratch();
  Result run(const Vector& alpha, double* log_masses, ThreadPool& pool) const;

  const KernelSet& kernels_;
  Tree energy_;
  Tree wanted_;
  std::vector<Matrix> powers_;
  std::vector<Vector> log_weights_;
  std::vector<GridAxis> axes_;
  TensorGrid view_{};
  Index first_nodes_;
  double points_;
};

}  // namespace pfcore
