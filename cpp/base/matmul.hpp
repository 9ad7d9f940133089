// The general matrix product, compiled once. Eigen compiles `a * b` afresh for every pair of
// operand types, which would be a third of the build. Inner and outer products, and those with a
// diagonal or triangular matrix, are cheap to compile and keep Eigen's operator.
#pragma once

#include <Eigen/Core>
#include <type_traits>

#include "kernels/kernels.hpp"

namespace pfcore {
namespace product {

/// Writes the product by columns. If `lower`, entries above the diagonal may be wrong.
void multiply(const Strided& left, const Strided& right, double* result, bool lower = false);

template <class Stored>
Strided factor_of(const Stored& a) {
  return {a.data(), a.rows(), a.cols(), a.rowStride(), a.colStride()};
}

/// Eigen 3.4 flags some indexed views for direct access that it does not give them.
template <class Operand, class = void>
inline constexpr bool kIsStored = false;
template <class Operand>
inline constexpr bool kIsStored<Operand, std::void_t<decltype(std::declval<Operand>().data())>> =
    (Operand::Flags & Eigen::DirectAccessBit) != 0;

/// Blocks and transposes are read where they lie, and any other expression is evaluated.
template <class Operand>
decltype(auto) stored(const Operand& a) {
  if constexpr (kIsStored<Operand>) {
    return a;
  } else {
    return a.eval();
  }
}

}  // namespace product

/// The result is a matrix, not an expression, so `matmul(a, b).diagonal()` computes all of it.
template <class Left, class Right>
auto matmul(const Left& left, const Right& right) {
  Eigen::Matrix<double, Left::RowsAtCompileTime, Right::ColsAtCompileTime> result;
  result.resize(left.rows(), right.cols());
  product::multiply(product::factor_of(product::stored(left)),
                    product::factor_of(product::stored(right)), result.data());
  return result;
}

/// From left to right.
template <class First, class Second, class Third>
auto matmul(const First& first, const Second& second, const Third& third) {
  return matmul(matmul(first, second), third);
}

}  // namespace pfcore
