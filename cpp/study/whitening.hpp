// Whitening: the linear map under which the noise in residuals is independent and of unit size. It
// gives the efficient weighting of simulated moments (Hansen, 1982).
#pragma once

#include "base/fields.hpp"

namespace pfcore {

class Whitening {
 public:
  /// The identity map.
  Whitening() = default;
  /// `factor` is the Cholesky factor of the correlations; empty if they are taken to be zero.
  Whitening(Vector deviations, Matrix factor);
  /// From repeated evaluations, as rows. A residual that shows no noise keeps its own scale.
  static Whitening measured(const Matrix& rows, bool correlated);

  bool empty() const { return deviations_.size() == 0; }
  /// Each column is one set of residuals.
  Matrix apply(const Matrix& columns) const;
  Matrix undo(const Matrix& columns) const;

  const Vector& deviations() const { return deviations_; }
  const Matrix& factor() const { return factor_; }

  void transfer(const Fields& io, Index width);

 private:
  Vector deviations_;
  Matrix factor_;
};

}  // namespace pfcore
