#include "families/polynomial/polynomial.hpp"

#include <algorithm>
#include <utility>

namespace pfcore {

Polynomial::Polynomial(IntMatrix exponents, Box support)
    : exponents_(std::move(exponents)), support_(std::move(support)), factors_(exponents_.rows()) {
  require(exponents_.size() > 0, "exponents must not be empty");
  require(exponents_.minCoeff() >= 0 && exponents_.maxCoeff() <= kMaxExponent,
          "exponents must be from 0 to ", kMaxExponent);
  require(exponents_.rowwise().sum().minCoeff() > 0,
          "exponents has a row of zeros: a constant potential is absorbed by the normalisation");
  require(support_.lower.size() == dim() && support_.upper.size() == dim(),
          "support must have a row for each of the ", dim(), " variables");
  require((support_.lower.array() < support_.upper.array()).all(),
          "support must have lower < upper in every row");
  for (int term = 0; term < size(); ++term) {
    for (int axis = 0; axis < dim(); ++axis) {
      if (exponents_(term, axis) > 0) factors_[term].push_back({axis, exponents_(term, axis)});
    }
  }
}

Matrix Polynomial::statistics(const Eigen::Ref<const Matrix>& x) const {
  require(x.cols() == dim(), "x must have ", dim(), " columns, got ", x.cols());
  constexpr Index kRowsAtOnce = 256;
  Matrix values(x.rows(), size());
  for (Index first = 0; first < x.rows(); first += kRowsAtOnce) {
    const Index count = std::min(kRowsAtOnce, x.rows() - first);
    for (int term = 0; term < size(); ++term) {
      auto product = values.col(term).segment(first, count).array();
      product.setOnes();
      for (const Factor& factor : factors_[term]) {
        const auto variable = x.col(factor.axis).segment(first, count).array();
        for (int power = 0; power < factor.exponent; ++power) product *= variable;
      }
    }
  }
  return values;
}

int Polynomial::find_power(int axis, int power) const {
  for (int term = 0; term < size(); ++term) {
    if (factors_[term].size() == 1 && exponents_(term, axis) == power) return term;
  }
  return -1;
}

}  // namespace pfcore
