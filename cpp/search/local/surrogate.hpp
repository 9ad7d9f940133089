// A quadratic model of an evolution strategy's recent values, which can rank its draws without
// evaluating them. Its sizes and weights are those of Hansen, "A global surrogate assisted CMA-ES"
// (2019).
#pragma once

#include "base/quadratic_terms.hpp"
#include "search/local/cma_es.hpp"
#include "search/local/local_optimiser.hpp"

namespace pfcore {

class Surrogate {
 public:
  /// The latest values, whose order it must get right.
  static constexpr Index kTested = 15;

  /// Adds evaluations to those that it is fitted to, and forgets the fit.
  void add(const Context& context, const Ids& ids, Index lambda);
  /// `outliers` says that some values are not to be believed.
  void fit(const Context& context, const CmaEs& distribution, bool outliers);
  bool fitted() const { return coefficients_.size() > 0; }
  /// Whether it ranks the latest values about rightly.
  bool ranks_well() const;
  Vector predict(const Matrix& points) const;
  /// Its least allowed point, no further from the mean than a draw might be.
  Vector optimum(const Space& space, const CmaEs& distribution) const;
  /// At most `count` of them.
  Vector latest_values(const Log& log, Index count) const;

  void transfer(const Fields& io, Index dim);

 private:
  QuadraticTerms terms() const {
    return QuadraticTerms::of_size(centre_.size(), coefficients_.size());
  }

  Ids window_;
  /// For each of those, the root of the weight that it keeps as a suspected outlier.
  Vector beliefs_;
  /// The fit is in the variables `whitening_ * (point - centre_)`.
  Vector coefficients_;
  Vector centre_;
  Matrix whitening_;
  /// Kendall's tau between the fit and the latest values.
  double tau_ = 0;
};

}  // namespace pfcore
