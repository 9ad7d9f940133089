#pragma once

#include <Eigen/Core>
#include <type_traits>

// Eigen compiles its matrix product afresh for every pair of operand types, which would be a third
// of the build. In this namespace `a * b` finds the operator below instead, which reduces both
// operands to plain memory and calls one compiled product.
namespace pfcore {
namespace product {

/// An operand in memory. The steps are the distances between neighbouring rows and columns.
struct Factor {
  const double* data;
  Eigen::Index rows;
  Eigen::Index cols;
  Eigen::Index row_step;
  Eigen::Index col_step;
};

/// Writes the product by columns.
void multiply(const Factor& left, const Factor& right, double* result);

template <class Stored>
Factor factor_of(const Stored& a) {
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

/// Inner and outer products are cheap to compile, and stay with Eigen.
template <class Left, class Right>
auto is_handled(const Eigen::MatrixBase<Left>*, const Eigen::MatrixBase<Right>*)
    -> std::bool_constant<std::is_same_v<typename Left::Scalar, double> &&
                          Left::ColsAtCompileTime != 1 &&
                          (Left::RowsAtCompileTime != 1 || Right::ColsAtCompileTime != 1)>;

}  // namespace product

/// The result is a matrix, not an expression, so `(a * b).diagonal()` computes all of it.
template <class Left, class Right,
          class = std::enable_if_t<decltype(product::is_handled(std::declval<Left*>(),
                                                                std::declval<Right*>()))::value>>
auto operator*(const Left& left, const Right& right) {
  Eigen::Matrix<double, Left::RowsAtCompileTime, Right::ColsAtCompileTime> result;
  result.resize(left.rows(), right.cols());
  product::multiply(product::factor_of(product::stored(left)),
                    product::factor_of(product::stored(right)), result.data());
  return result;
}

}  // namespace pfcore
