#include "families/polynomial/substitution.hpp"

#include <map>
#include <vector>

namespace pfcore {
namespace {

using Monomial = std::vector<int>;
using Expansion = std::map<Monomial, double>;

Expansion times_variable(const Expansion& factor, const Matrix& map, double offset,
                         Index variable) {
  Expansion product;
  for (const auto& [monomial, coefficient] : factor) {
    if (offset != 0) product[monomial] += coefficient * offset;
    for (Index axis = 0; axis < map.cols(); ++axis) {
      if (map(variable, axis) == 0) continue;
      Monomial raised = monomial;
      ++raised[axis];
      product[raised] += coefficient * map(variable, axis);
    }
  }
  return product;
}

}  // namespace

Matrix substitute(const IntMatrix& exponents, const Matrix& map, const Vector& offset) {
  const Index size = exponents.rows();
  const Index dim = exponents.cols();
  require(map.rows() == dim && map.cols() == dim && offset.size() == dim,
          "the affine map does not match the family");
  const Monomial constant(dim, 0);
  std::map<Monomial, Index> column{{constant, size}};
  for (Index term = 0; term < size; ++term) {
    column[Monomial(exponents.row(term).begin(), exponents.row(term).end())] = term;
  }
  Matrix result = Matrix::Zero(size, size + 1);
  for (Index term = 0; term < size; ++term) {
    Expansion expansion{{constant, 1.0}};
    for (Index axis = 0; axis < dim; ++axis) {
      for (int power = 0; power < exponents(term, axis); ++power) {
        expansion = times_variable(expansion, map, offset[axis], axis);
      }
    }
    for (const auto& [monomial, coefficient] : expansion) {
      const auto found = column.find(monomial);
      require(found != column.end(), "the family is not closed under the change of variables");
      result(term, found->second) = coefficient;
    }
  }
  return result;
}

}  // namespace pfcore
