#pragma once

#include "problem/problem.hpp"

namespace pfcore {

/// The linear map under which the noise in residuals is independent and of unit size. It gives the
/// efficient weighting of simulated moments. Until it is measured it changes nothing.
class Whitening {
 public:
  /// From repeated evaluations, as rows. A residual that shows no noise keeps its own scale.
  static Whitening measured(const Matrix& rows, bool correlated);

  void apply(Point& point) const;
  void undo(Point& point) const;

  const Vector& deviations() const { return deviations_; }
  /// The Cholesky factor of the correlations; empty if they are taken to be zero.
  const Matrix& factor() const { return factor_; }

  void transfer(Transfer& io, Index width);

 private:
  Vector deviations_;
  Matrix factor_;
  Matrix inverse_;
};

}  // namespace pfcore
