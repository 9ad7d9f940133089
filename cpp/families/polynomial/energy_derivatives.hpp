// The energy of a polynomial family at single points, with its gradient and Hessian.
#pragma once

#include <vector>

#include "families/polynomial/polynomial.hpp"

namespace pfcore {

class EnergyDerivatives {
 public:
  explicit EnergyDerivatives(const Polynomial& family);

  /// The energy. It leaves in `monomials` what `differentiate` needs.
  double value(const Vector& alpha, const Vector& x, Vector& monomials) const;
  /// Fills only the lower triangle of `hessian`.
  void differentiate(const Vector& alpha, const Vector& monomials, Vector& gradient,
                     Matrix& hessian) const;

  /// The multiplications in one call of `value` and one of `differentiate`.
  double cost() const {
    return static_cast<double>(2 * recipes_.size() + gradient_.size() + hessian_.size());
  }

 private:
  /// A monomial is an earlier one times a variable. Monomial 0 is the constant.
  struct Recipe {
    int earlier;
    int axis;
  };
  /// Adds factor * alpha[term] * monomial to one entry of a result.
  struct Part {
    int entry;
    int term;
    int monomial;
    float factor;
  };

  static void add(const std::vector<Part>& parts, const Vector& alpha, const Vector& monomials,
                  double* result);

  std::vector<Recipe> recipes_;
  std::vector<int> monomial_of_term_;
  std::vector<Part> gradient_;
  std::vector<Part> hessian_;
};

}  // namespace pfcore
