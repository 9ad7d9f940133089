#include "tables/tabular/tilt.hpp"

#include <gtest/gtest.h>

#include <limits>

#include "helpers.hpp"

namespace pfcore {
namespace {

TEST(Tilt, FeaturesComeFromKnownCellsAndFromDraws) {
  const double gap = std::numeric_limits<double>::quiet_NaN();
  const std::vector<Feature> features{{0, vec({-1, 1}), vec({0, 4}), {1}},
                                      {1, vec({-0.5, 0.5, 1.5}), vec({1, 1, 1}), {2, 3}}};
  ThreadPool pool(2);
  const FloatMatrix table =
      feature_table(features, vec({0, 1, 0, 0}), RowMatrix{{0.5, gap}, {gap, 0}},
                    RowMatrix{{0, 1}, {-9, 0}}, pool);
  EXPECT_EQ(table, (FloatMatrix{{1, 1, 1, 1}, {2, 2, -1, 1}, {1, 0, 1, 1}, {0, 1, 0, 0}}));
}

TEST(Tilt, FormsAndProductsMatchPlainSums) {
  Random random(0);
  const Matrix table = random_matrix(19, 700, random);
  const Matrix form = random_matrix(19, 19, random);
  const Vector weights = random_matrix(700, 1, random);
  const FloatMatrix narrow = table.cast<float>();
  ThreadPool pool(2);
  const Vector forms = matmul(form, table).cwiseProduct(table).colwise().sum() / 2;
  const Matrix products = matmul(Matrix(table * weights.asDiagonal()), table.transpose());
  EXPECT_LT((quadratic_forms(narrow, form.cast<float>(), pool) - forms).norm(),
            1e-5 * forms.norm());
  EXPECT_LT((weighted_products(narrow, weights.cast<float>(), pool) - products).norm(),
            1e-5 * products.norm());
}

}  // namespace
}  // namespace pfcore
