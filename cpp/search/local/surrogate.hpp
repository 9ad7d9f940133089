// A quadratic surrogate that ranks the draws of CMA-ES without evaluating them. Its sizes and
// weights are those of Hansen, "A global surrogate assisted CMA-ES" (2019).
#pragma once

#include "base/quadratic_terms.hpp"
#include "search/local/cma_es.hpp"
#include "search/local/local_optimiser.hpp"

namespace pfcore {

class Surrogate {
 public:
  /// The number of latest values on which its ranking is tested.
  static constexpr Index kTested = 15;

  /// Adds evaluations to the training window, and discards the fit.
  void add(const Context& context, const Ids& ids, Index lambda);
  /// `outliers` asks for a robust fit.
  void fit(const Context& context, const CmaEs& distribution, bool outliers);
  bool fitted() const { return coefficients_.size() > 0; }
  bool ranks_well() const;
  Vector predict(const Matrix& points) const;
  /// Its allowed minimiser, no further from the mean than a draw might be.
  Vector optimum(const Space& space, const CmaEs& distribution) const;
  Vector latest_values(const Log& log, Index count) const;

  void transfer(const Fields& io, Index dim);

 private:
  QuadraticTerms terms() const {
    return QuadraticTerms::of_size(centre_.size(), coefficients_.size());
  }

  Ids window_;
  /// For each evaluation in the window, the root of its robust weight: small for an outlier.
  Vector robust_weights_;
  /// The fit is in the variables `whitening_ * (point - centre_)`.
  Vector coefficients_;
  Vector centre_;
  Matrix whitening_;
  /// Kendall's tau between the fit and the latest values.
  double tau_ = 0;
};

}  // namespace pfcore
