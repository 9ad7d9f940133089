#include "posterior/output_model.hpp"

#include <gtest/gtest.h>

#include "base/linalg.hpp"
#include "base/normal.hpp"
#include "posterior/sparse_regression.hpp"
#include "posterior/success_model.hpp"

namespace pfcore {
namespace {

Matrix normal_rows(Index rows, Index columns, Random& random) {
  return Matrix::NullaryExpr(rows, columns, [&] { return random.normal(); });
}

TEST(HermiteTerms, AreOrthonormalUnderAGaussian) {
  Random random(0);
  const Matrix points = normal_rows(40'000, 2, random);
  const HermiteTerms terms(points, 6, 2);
  ASSERT_EQ(terms.size(), 6);
  // The square of a second-degree term has a deviation of 3.7.
  const Matrix errors = gram(terms.at(points)) / 40'000 - Matrix::Identity(6, 6);
  EXPECT_LT(errors.cwiseAbs().maxCoeff(), 4 * 3.7 / 200);
}

TEST(SparseRegression, FindsOneTermAmongManyMoreExactlyThanLeastSquares) {
  Random random(1);
  const Matrix design = normal_rows(200, 60, random);
  const Vector values = 2 * design.col(7) + normal_rows(200, 1, random);
  const SparseFit fit = SparseRegression(design, std::vector<int>(60, 1)).fit(values);
  const Vector truth = 2 * Vector::Unit(60, 7);
  const Vector plain = solve_normal_equations(gram(design), design.transpose() * values);
  EXPECT_LT((fit.coefficients - truth).norm(), (plain - truth).norm() / 2);
  EXPECT_NEAR(fit.noise, 1, 4 * std::sqrt(2.0 / 200));
}

/// The first output's spread grows with the parameter, and so does its pull on the second.
struct Varying {
  Training training;
  Vector log_densities;

  Varying(Index count, Random random) {
    const Eigen::ArrayXd x = Vector::NullaryExpr(count, [&] { return 2 * random.uniform() - 1; });
    const Eigen::ArrayXXd noise = normal_rows(count, 2, random);
    training = {x, Matrix(count, 2), true};
    training.outputs.col(0) = x.square() + x.exp() * noise.col(0);
    training.outputs.col(1) = 3 * x + x * noise.col(0) + noise.col(1) / 2;
    log_densities = -noise.square().rowwise().sum() / 2 - x - std::log(kPi);
  }
};

TEST(OutputModel, ComesNearTheTrueDensityOfNewOutputs) {
  ThreadPool pool;
  const Varying fresh(4000, Random(3));
  for (const auto& [fitter, most] :
       {std::pair{&fit_regression_model, 0.05}, {&fit_mixture_model, 0.1}}) {
    Shapes shapes;
    const auto model = fitter(Varying(1500, Random(2)).training, shapes, Random(4), pool);
    const Vector logs = model->log_density(fresh.training.parameters, fresh.training.outputs);
    // This is a Kullback-Leibler divergence, which only an unnormalised model could make negative.
    EXPECT_LT((fresh.log_densities - logs).mean(), most);
    EXPECT_GT((fresh.log_densities - logs).mean(), -0.01);
  }
}

TEST(ConditionalMixture, IntegratesToOneWithAnOddNumberOfColumns) {
  Random random(5);
  Matrix rows = normal_rows(600, 3, random);
  rows.col(2) += rows.col(0).cwiseAbs2();
  const ConditionalMixture mixture(rows, 2, {4, 12}, 2, random);
  Matrix line = Matrix::Constant(4001, 3, 0.7);
  line.col(2) = Vector::LinSpaced(4001, -40, 40);
  EXPECT_NEAR(mixture.log_density(line).array().exp().sum() * 0.02, 1, 1e-6);
}

TEST(SuccessModel, FindsASharpEdge) {
  Random random(6);
  const Matrix points = normal_rows(1000, 2, random);
  const SuccessModel model(points, (points.rowwise().sum().array() < 1).cast<double>());
  const Vector chances = model.log_chances(Matrix{{0.4, 0.4}, {0.6, 0.6}}).array().exp();
  EXPECT_GT(chances[0], 0.95);
  EXPECT_LT(chances[1], 0.05);
}

}  // namespace
}  // namespace pfcore
