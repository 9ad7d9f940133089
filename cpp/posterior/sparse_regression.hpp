// Sparse Bayesian linear regression, on many terms of which few may matter.
//
// Each coefficient has a Cauchy prior, whose scale it shares with its group. The scales and the
// noise maximise the evidence (MacKay, 1992), which drops the groups that explain nothing.
#pragma once

#include "base/types.hpp"

namespace pfcore {

struct SparseFit {
  Vector coefficients;
  /// The prior variance of each coefficient. It is zero for a term that was dropped.
  Vector variances;
  double noise = 0;
  /// The effective number of coefficients.
  double freedom = 0;
};

class SparseRegression {
 public:
  /// The `design` has a row for each sample, and terms of about unit size. Those of group 0 are
  /// hardly shrunk.
  SparseRegression(Matrix design, std::vector<int> groups);

  const Matrix& design() const { return design_; }

  /// Uses only the first `terms` terms.
  SparseFit fit(const Vector& values, Index terms) const;
  SparseFit fit(const Vector& values) const { return fit(values, design_.cols()); }
  /// Goes on from an earlier fit, with the terms that it kept.
  SparseFit refit(const Vector& values, const SparseFit& earlier) const;
  /// The same under `weights`. The noise is then that of a unit weight, and at least `least_noise`.
  SparseFit refit(const Vector& values, const SparseFit& earlier, const Vector& weights,
                  double least_noise = 0) const;

  Vector predictions(const SparseFit& fit) const {
    return matmul(design_.leftCols(fit.coefficients.size()), fit.coefficients);
  }
  /// Approximate leave-one-out residuals.
  Vector residuals(const Vector& values, const SparseFit& fit) const;

 private:
  struct Sums {
    Matrix gram;
    Vector moments;
    double squares;
    double least_noise = 0;
  };

  SparseFit improve(const Sums& sums, SparseFit fit, int iterations) const;

  Matrix design_;
  std::vector<int> groups_;
  Matrix gram_;
  /// Each sample's share of the leverage, computed on first use.
  mutable Vector leverage_;
};

}  // namespace pfcore
