// The chance of an event, such as that a simulation succeeds. It is a product of logistic
// regressions: one on a polynomial in the parameters, and a linear one for each flat edge. Where
// the event follows a finer pattern, that is blended with the nearest simulations' outcomes.
#pragma once

#include "posterior/hermite_terms.hpp"

namespace pfcore {

class SuccessModel {
 public:
  /// `succeeded` has a 1 or a 0 for each row.
  SuccessModel(const Matrix& parameters, const Vector& succeeded);
  explicit SuccessModel(Reader& reader);
  void write(Writer& writer) const;

  Vector log_chances(const Matrix& parameters) const;

 private:
  void fit_regression(const Matrix& parameters, const Vector& succeeded);
  void fit_blend(const Matrix& parameters, const Vector& succeeded);
  /// The success rate of the simulations nearest to `place`, apart from the one `left_out`.
  double share_nearby(const Vector& place, Index left_out) const;

  HermiteTerms terms_;
  /// A column of coefficients for each regression.
  Matrix factors_;
  /// The highest chance.
  double ceiling_ = 1;
  /// The simulations' parameters as rows, scaled by `units_`, and their outcomes.
  Matrix places_;
  Vector outcomes_;
  Vector units_;
  /// The neighbours' weight in the blend.
  double blend_ = 0;
};

}  // namespace pfcore
