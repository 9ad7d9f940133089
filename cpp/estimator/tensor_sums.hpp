#pragma once

#include <vector>

#include "base/thread_pool.hpp"
#include "estimator/axis_rule.hpp"
#include "family/polynomial.hpp"
#include "kernels/dispatch.hpp"

namespace pfcore {

/// Sums of monomials times exp(-energy) over a tensor grid, with no table of points.
///
/// Fixing one variable of a polynomial leaves a polynomial in the others, and a monomial's sum
/// factors axis by axis. So a pass costs about one exponential and a dozen multiply-adds a point,
/// however many potentials there are.
class TensorSums {
 public:
  /// The monomials to sum are the rows of `wanted`.
  TensorSums(const Polynomial& family, const Grid& grid, const IntMatrix& wanted);

  struct Result {
    double log_z = 0;
    /// The means of the wanted monomials.
    Vector means;
    /// The log of the mass at each node of the first axis.
    Vector log_masses;
  };

  Result sum(const Vector& alpha, ThreadPool& pool) const;

 private:
  /// The distinct monomials in the variables from one axis on. Each is a power of that axis times
  /// a monomial of the next level.
  struct Level {
    std::vector<int> power;
    std::vector<int> rest;
  };
  struct Tree {
    std::vector<Level> levels;
    /// The index in the first level of each monomial that the tree was built from.
    std::vector<int> roots;
  };
  /// Sums to be multiplied by exp(peak).
  struct Scaled {
    double peak = -kInfinity;
    Vector sums;
  };
  class Pass;

  static Tree tree_of(const IntMatrix& exponents);

  const KernelSet& kernels_ = kernels_for();
  Tree energy_;
  Tree wanted_;
  /// For each axis: [node][power], and the nodes' log weights.
  std::vector<Matrix> powers_;
  std::vector<Vector> log_weights_;
  Vector line_nodes_;
};

}  // namespace pfcore
