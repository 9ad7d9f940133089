// The polynomial family: densities exp(-alpha . psi(x)) / Z on a box, where each psi is a monomial.
#pragma once

#include <vector>

#include "base/types.hpp"

namespace pfcore {

class Polynomial {
 public:
  static constexpr int kMaxExponent = 32;

  /// `exponents` has a row for each potential.
  Polynomial(IntMatrix exponents, Box support);

  int size() const { return static_cast<int>(exponents_.rows()); }
  int dim() const { return static_cast<int>(exponents_.cols()); }
  const IntMatrix& exponents() const { return exponents_; }
  int degree() const { return exponents_.rowwise().sum().maxCoeff(); }
  const Box& support() const { return support_; }

  /// The highest power of one variable.
  int degree(int axis) const { return exponents_.col(axis).maxCoeff(); }

  /// One potential at one point, leaving out the variable `skipped` if it names one.
  double potential(int term, const double* x, int skipped = -1) const {
    double product = 1;
    for (const Factor& factor : factors_[term]) {
      if (factor.axis == skipped) continue;
      for (int power = 0; power < factor.exponent; ++power) product *= x[factor.axis];
    }
    return product;
  }

  /// The potentials of each row of `x`.
  Matrix statistics(const Eigen::Ref<const Matrix>& x) const;

  /// The index of the potential x_axis^power, or -1.
  int find_power(int axis, int power) const;

 private:
  struct Factor {
    int axis;
    int exponent;
  };

  IntMatrix exponents_;
  Box support_;
  std::vector<std::vector<Factor>> factors_;
};

}  // namespace pfcore
