// A mixture of Student t densities, as a proposal for importance sampling.
#pragma once

#include <vector>

#include "maxent/basin.hpp"
#include "maxent/draws.hpp"
#include "mixture/student_mixture.hpp"

namespace pfcore {

class ProposalMixture {
 public:
  struct Component {
    StudentComponent student;
    /// As Basin::inward. The component is reflected at each such edge, so no draw is lost there.
    Vector inward;
  };

  /// The components' degrees of freedom. Heavy tails put draws where a step might raise a mode.
  static int degrees(Index dim) { return 6 + static_cast<int>(dim % 2); }

  /// The rough nanoseconds of one component at one point within its reach.
  static double cost_of_one(Index dim) { return 1.5 + square(static_cast<double>(dim)) / 16; }

  /// The shares need not add up to 1.
  ProposalMixture(std::vector<Component> components, Box support);

  /// Makes `count` draws, and returns those within the support, one a row.
  Matrix draw(Index count, Random random) const;
  Vector log_density(const Matrix& points) const;
  /// The cost of `log_density` for one point, in rough nanoseconds.
  double cost_per_point() const;

  /// `points` is the result of `draw(count)`.
  Draws as_draws(Matrix points, Index count) const;

 private:
  std::vector<Component> components_;
  Box support_;
  double total_share_ = 0;
  /// Each reflection doubles a component's height. This is the log of the factor on `folded_`.
  double log_folded_total_ = 0;
  StudentMixture folded_;
};

/// The Laplace approximation of a mode.
ProposalMixture::Component component_at(const Basin& basin, double share);

}  // namespace pfcore
