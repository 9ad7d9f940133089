// The chance that a simulation succeeds, by logistic regression on a polynomial in the parameters.
#pragma once

#include "posterior/hermite_terms.hpp"

namespace pfcore {

class SuccessModel {
 public:
  /// `succeeded` has a 1 or a 0 for each row.
  SuccessModel(const Matrix& parameters, const Vector& succeeded);

  Vector log_chances(const Matrix& parameters) const;

 private:
  HermiteTerms terms_;
  Vector coefficients_;
};

}  // namespace pfcore
