#include "search/local/quadratic_model.hpp"

#include <gtest/gtest.h>

#include "helpers.hpp"

namespace pfcore {

using ModelFit = QuadraticModel::Fit;

static Matrix true_hessian() { return Matrix{{2, 1, 0}, {1, 4, -3}, {0, -3, 1}}; }

/// Of a quadratic whose slope at zero is (1, 2, 3).
static Samples exact_samples(Random& random) {
  const Matrix z = 0.4 * random_matrix(200, 3, random);
  return {z, (z * true_hessian()).cwiseProduct(z).rowwise().sum() / 2 + z * vec({1, 2, 3}),
          Vector::Ones(200)};
}

static QuadraticModel model_of_samples(const Samples& samples, ModelFit fit) {
  return {samples, QuadraticTerms::richest(3), fit};
}

static Vector slope_error(const QuadraticModel& model) {
  return model.jacobian_at(Vector::Zero(3)).transpose() - vec({1, 2, 3});
}

TEST(QuadraticModel, RecoversAQuadraticAndIgnoresWhatHasNoWeight) {
  Random random(0);
  Samples samples = exact_samples(random);
  samples.outputs(7, 0) = 100;
  samples.weights[7] = 0;
  EXPECT_LT((model_of_samples(samples, ModelFit::kPlain).hessian(vec({1})) - true_hessian()).norm(),
            1e-9);
  const QuadraticModel means = model_of_samples(samples, ModelFit::kMeans);
  EXPECT_LT((means.hessian(vec({1})) - true_hessian()).norm(), 0.01);
  EXPECT_LT((means.jacobian_at(vec({1, 0, 0})) - Matrix{{3, 3, 3}}).norm(), 0.01);
}

TEST(QuadraticModel, ItsErrorsAreThoseOfRepeatedFits) {
  constexpr int kFits = 300;
  Random random(1);
  const Samples exact = exact_samples(random);
  double squares = 0;
  for (int fit = 0; fit < kFits; ++fit) {
    // With two outputs nothing is shrunk, so the errors are exactly those of least squares.
    Samples noisy = exact;
    noisy.outputs = exact.outputs.replicate(1, 2) + 0.3 * random_matrix(200, 2, random);
    const QuadraticModel model = model_of_samples(noisy, ModelFit::kMeans);
    const double error = model.jacobian_at(Vector::Zero(3))(0, 0) - 1;
    squares += square(error) / (model.variances()[0] * model.slope_covariance()(0, 0));
  }
  EXPECT_NEAR(squares / kFits, 1, 4 * std::sqrt(2.0 / kFits));
}

TEST(QuadraticModel, HubersFitResistsOutliersThatRuinTheMeans) {
  Random random(2);
  Samples samples = exact_samples(random);
  samples.outputs += 0.3 * random_matrix(200, 1, random);
  samples.outputs.topRows(4) += vec({1e3, -1e4, 1e5, -1e3});
  const QuadraticModel robust = model_of_samples(samples, ModelFit::kHuber);
  const double error = 0.3 * std::sqrt(robust.slope_covariance().trace());
  EXPECT_LT(slope_error(robust).norm(), 3 * error);
  EXPECT_GT(slope_error(model_of_samples(samples, ModelFit::kMeans)).norm(), 100 * error);
}

TEST(QuadraticModel, APairedFitRemovesWhatEachSeedAdds) {
  Random random(3);
  Samples samples = exact_samples(random);
  samples.labels =
      Vector::NullaryExpr(200, [](Index i) { return std::floor(static_cast<double>(i) / 5); });
  for (Index first = 0; first < 200; first += 5)
    samples.outputs.middleRows(first, 5).array() += 10 * random.normal();
  EXPECT_LT(slope_error(model_of_samples(samples, ModelFit::kPaired)).norm(), 0.01);
}

}  // namespace pfcore
