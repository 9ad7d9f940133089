// A polynomial family compiled into the index tables that the vectorised kernels read.
#pragma once

#include <cstddef>
#include <mutex>
#include <optional>
#include <vector>

#include "families/polynomial/distinct_products.hpp"
#include "families/polynomial/polynomial.hpp"
#include "kernels/kernels.hpp"

namespace pfcore {

class PolynomialProgram {
 public:
  explicit PolynomialProgram(Polynomial family);

  const Polynomial& family() const { return family_; }
  Program view() const;
  std::size_t scratch_bytes() const;
  /// Null unless the family has every monomial up to its degree. Built on first use.
  const DistinctProducts* distinct_products() const;

  /// Whether floats can hold the potentials and resolve the energy for |x| up to `reach`, where
  /// the density has features as fine as `detail`.
  bool fits_single_precision(const Vector& alpha, const Vector& reach, const Vector& detail) const;
  /// Whether floats will also do for the potentials' covariance. High powers are too collinear.
  bool suits_rough_sums(const Vector& alpha, const Vector& reach) const;

 private:
  Product add_product(int term, int skipped_axis);

  Polynomial family_;
  std::vector<int> first_row_{1};
  std::vector<int> factors_;
  std::vector<Product> potentials_;
  std::vector<int> first_cofactor_{0, 0};
  std::vector<Product> cofactors_;
  mutable std::once_flag planned_;
  mutable std::optional<DistinctProducts> distinct_products_;
};

}  // namespace pfcore
