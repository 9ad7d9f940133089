// An MCMC estimate of the moments of a family's potentials at one alpha.
#pragma once

#include "base/types.hpp"

namespace pfcore {

struct Estimate {
  Vector moments;
  /// Minus the Jacobian of the moments with respect to alpha.
  Matrix covariance;
  Vector standard_error;
  /// The largest Gelman-Rubin ratio over the potentials: near 1 when the chains agree.
  double r_hat = 1;

  bool finite() const { return moments.allFinite() && covariance.allFinite(); }
};

}  // namespace pfcore
