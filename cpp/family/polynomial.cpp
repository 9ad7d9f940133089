#include "family/polynomial.hpp"

#include <utility>

namespace pfcore {

Polynomial::Polynomial(IntMatrix exponents, Box support, const std::vector<int>& nonnegative)
    : exponents_(std::move(exponents)),
      support_(std::move(support)),
      alpha_bounds_(Box::whole_space(exponents_.rows())),
      factors_(exponents_.rows()) {
  require(exponents_.size() > 0, "exponents must not be empty");
  require(exponents_.minCoeff() >= 0 && exponents_.maxCoeff() <= kMaxExponent,
          "exponents must be from 0 to ", kMaxExponent);
  require(exponents_.rowwise().sum().minCoeff() > 0,
          "exponents has a row of zeros: a constant potential is absorbed by the normalisation");
  require(support_.lower.size() == dim() && support_.upper.size() == dim(),
          "support must have a row for each of the ", dim(), " variables");
  require((support_.lower.array() < support_.upper.array()).all(),
          "support must have lower < upper in every row");
  for (const int term : nonnegative) {
    require(term >= 0 && term < size(), "nonnegative holds ", term, ", but there are ", size(),
            " potentials, counted from 0");
    alpha_bounds_.lower[term] = 0;
  }
  for (int term = 0; term < size(); ++term) {
    for (int axis = 0; axis < dim(); ++axis) {
      if (exponents_(term, axis) > 0) factors_[term].push_back({axis, exponents_(term, axis)});
    }
  }
}

double Polynomial::potential(int term, const double* x, int skipped) const {
  double product = 1;
  for (const Factor& factor : factors_[term]) {
    if (factor.axis == skipped) continue;
    for (int power = 0; power < factor.exponent; ++power) product *= x[factor.axis];
  }
  return product;
}

RowMatrix Polynomial::statistics(const Eigen::Ref<const RowMatrix>& x) const {
  require(x.cols() == dim(), "x must have ", dim(), " columns, got ", x.cols());
  RowMatrix values(x.rows(), size());
  for (Index row = 0; row < x.rows(); ++row) {
    for (int term = 0; term < size(); ++term)
      values(row, term) = potential(term, x.row(row).data());
  }
  return values;
}

}  // namespace pfcore
