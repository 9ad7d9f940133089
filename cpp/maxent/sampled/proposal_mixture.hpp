#pragma once

#include <vector>

#include "maxent/basin.hpp"
#include "maxent/draws.hpp"
#include "mixture/student_mixture.hpp"

namespace pfcore {

/// A mixture of Student t densities, as a proposal for importance sampling.
class ProposalMixture {
 public:
  struct Component {
    StudentComponent student;
    /// As for a Basin. The component is folded over each such edge, so that no draw is lost there.
    Vector inward;
  };

  /// The degrees of freedom of the components, which have tails heavy enough to show what a step
  /// would raise.
  static int degrees(Index dim) { return 6 + static_cast<int>(dim % 2); }

  /// The rough nanoseconds of one component at one point within its reach.
  static double cost_of_one(Index dim) { return 1.5 + square(static_cast<double>(dim)) / 16; }

  /// The shares need not add up to 1.
  ProposalMixture(std::vector<Component> components, Box support);

  /// Those of `count` draws that lie within the support, one a row.
  Matrix draw(Index count, Random random) const;
  Vector log_density(const Matrix& points) const;
  /// The rough nanoseconds of that for one point.
  double cost_per_point() const;

  /// `points` are what was left of `count` draws.
  Draws as_draws(Matrix points, Index count) const;

 private:
  std::vector<Component> components_;
  Box support_;
  double total_share_ = 0;
  /// Folding raises a component, so their sum is this times a density.
  double log_folded_total_ = 0;
  StudentMixture folded_;
};

/// The Laplace approximation of a mode.
ProposalMixture::Component component_at(const Basin& basin, double share);

}  // namespace pfcore
