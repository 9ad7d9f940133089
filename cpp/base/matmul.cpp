#include "base/matmul.hpp"

#include "base/types.hpp"

namespace pfcore::product {
namespace {

template <class Layout>
using Strided = Eigen::Map<const Layout, Eigen::Unaligned, Eigen::OuterStride<>>;

/// Calls `use` with the factor in one of the two layouts that Eigen multiplies without a copy.
template <class Use>
void with_layout(const Factor& a, const Use& use) {
  using Step = Eigen::OuterStride<>;
  if (a.row_step == 1 || a.rows == 1) {
    use(Strided<Matrix>(a.data, a.rows, a.cols, Step(a.col_step)));
  } else if (a.col_step == 1 || a.cols == 1) {
    use(Strided<RowMatrix>(a.data, a.rows, a.cols, Step(a.row_step)));
  } else {
    using Steps = Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>;
    const Matrix copy = Eigen::Map<const Matrix, Eigen::Unaligned, Steps>(
        a.data, a.rows, a.cols, Steps(a.col_step, a.row_step));
    use(Strided<Matrix>(copy.data(), a.rows, a.cols, Step(a.rows)));
  }
}

}  // namespace

void multiply(const Factor& left, const Factor& right, double* result) {
  eigen_assert(left.cols == right.rows);
  Eigen::Map<Matrix> out(result, left.rows, right.cols);
  with_layout(left, [&](const auto& a) {
    with_layout(right, [&](const auto& b) { out.noalias() = a.operator*(b); });
  });
}

}  // namespace pfcore::product
