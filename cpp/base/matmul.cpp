#include "base/matmul.hpp"

#include "base/types.hpp"
#include "kernels/dispatch.hpp"

namespace pfcore::product {

template <class Layout>
static void times_vector(const Strided& a, Index step, const Strided& x, double* result) {
  const Eigen::Map<const Layout, Eigen::Unaligned, Eigen::OuterStride<>> matrix(a.data, a.rows,
                                                                                a.cols, step);
  const Eigen::Map<const Vector, Eigen::Unaligned, Eigen::InnerStride<>> vector(
      x.data, x.rows, Eigen::InnerStride<>(x.row_step));
  Eigen::Map<Vector>(result, a.rows).noalias() = matrix * vector;
}

void multiply(const Strided& left, const Strided& right, double* result, bool lower) {
  eigen_assert(left.cols == right.rows);
  const auto transposed = [](const Strided& a) {
    return Strided{a.data, a.cols, a.rows, a.col_step, a.row_step};
  };
  // A product with a vector reads each entry once, so packing would not pay.
  if (left.rows == 1 && right.cols > 1)
    return multiply(transposed(right), transposed(left), result);
  if (right.cols == 1 && left.row_step == 1)
    return times_vector<Matrix>(left, left.col_step, right, result);
  if (right.cols == 1 && left.col_step == 1)
    return times_vector<RowMatrix>(left, left.row_step, right, result);
  static const auto add_product = kernels_for().add_product;
  std::fill_n(result, left.rows * right.cols, 0.0);
  add_product(left, right, lower, result);
}

}  // namespace pfcore::product
