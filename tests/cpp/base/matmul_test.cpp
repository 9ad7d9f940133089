#include "base/matmul.hpp"

#include <gtest/gtest.h>

#include "base/random.hpp"
#include "base/types.hpp"

namespace pfcore {
namespace {

void expect_product(const Matrix& result, const Matrix& left, const Matrix& right) {
  ASSERT_EQ(result.rows(), left.rows());
  ASSERT_EQ(result.cols(), right.cols());
  for (Index i = 0; i < left.rows(); ++i) {
    for (Index j = 0; j < right.cols(); ++j) {
      double sum = 0;
      for (Index k = 0; k < left.cols(); ++k) sum += left(i, k) * right(k, j);
      EXPECT_NEAR(result(i, j), sum, 1e-12);
    }
  }
}

TEST(Matmul, EveryLayoutAgreesWithTheDefinition) {
  Random random(0);
  const auto check = [](const auto& left, const auto& right) {
    expect_product(matmul(left, right), left, right);
  };
  // The largest has more than one tile and panel.
  for (const Index n : {0, 1, 2, 5, 17, 193}) {
    const Matrix whole = Matrix::NullaryExpr(2 * n + 3, 2 * n + 4, [&] { return random.normal(); });
    const auto block = whole.block(1, 2, n, n);
    const auto spaced = whole(Eigen::seqN(0, n, 2), Eigen::seqN(1, n, 2));
    const Eigen::Map<const Matrix, 0, Eigen::Stride<Eigen::Dynamic, 2>> strided(whole.data(), n, n,
                                                                                {whole.rows(), 2});
    check(block, whole.topRows(n));
    check(block.transpose(), RowMatrix(whole.topRows(n)));
    check(whole.leftCols(n), block.transpose());
    check(strided, block + spaced);
    check(spaced, strided);
    check(block, whole.row(1).head(n).transpose());
    check(whole.diagonal().head(n).transpose(), block);
    check(whole.col(1).head(n).transpose(), block.transpose());
  }
}

TEST(Matmul, MayOverwriteAnOperand) {
  const Matrix before{{1, 2}, {3, 4}};
  Matrix square = before;
  square = matmul(square, square);
  expect_product(square, before, before);
}

}  // namespace
}  // namespace pfcore
