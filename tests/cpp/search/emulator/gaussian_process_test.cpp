#include "search/emulator/gaussian_process.hpp"

#include <gtest/gtest.h>

#include "base/linalg.hpp"
#include "helpers.hpp"
#include "search/emulator/log_warp.hpp"

namespace pfcore {

class GaussianProcessTest : public testing::Test {
 protected:
  GaussianProcessTest() {
    outputs_.col(0) = points_.col(0).array().sin() + points_.col(1).array().square();
    outputs_.col(1) = points_.rowwise().prod();
    outputs_ += 0.1 * random_matrix(kCount, 2, random_);
    noise_.labels = Vector::LinSpaced(kCount, 0, 3.9).array().floor();
    noise_.offset = 0.02;
    noise_.next = 3;
    noise_.counts = Vector::Ones(kCount);
  }

  Kernel kernel() const { return {parameters_, vec({0.1, -0.2})}; }
  GaussianProcess fitted() const {
    GaussianProcess process(kernel(), points_, noise_);
    process.fit(outputs_);
    return process;
  }
  double likelihood() const { return GaussianProcess(kernel(), points_, noise_).fit(outputs_); }

  /// Of the samples of one output, written out in full.
  Matrix covariance(const GaussianProcess& process, Index output) const {
    const Matrix mapped = kernel().mapped(points_);
    const Matrix shared = Matrix::NullaryExpr(kCount, kCount, [&](Index i, Index j) {
      return noise_.labels[i] == noise_.labels[j] ? noise_.offset : 0;
    });
    return process.scales()[output] * (kernel().between(mapped, mapped) + shared) +
           Matrix((process.noise()[output] * noise_.shape).asDiagonal());
  }

  /// The log density of the outputs, with the scales and the noise of `process`.
  double density(const GaussianProcess& process, const Matrix& centred) const {
    double total = 0;
    for (Index k = 0; k < 2; ++k) {
      Matrix factor = covariance(process, k);
      cholesky_in_place(factor);
      total -= centred.col(k).dot(cholesky_solve(factor, centred.col(k))) / 2 +
               factor.diagonal().array().log().sum();
    }
    return total;
  }

  Matrix centred() const {
    const Vector weights = noise_.shape.cwiseInverse();
    return outputs_.rowwise() - weights.transpose() * outputs_ / weights.sum();
  }

  static constexpr Index kCount = 16;
  Random random_{0};
  Matrix points_ = random_matrix(kCount, 2, random_);
  Matrix outputs_{kCount, 2};
  Vector parameters_ = vec({0.3, 0.6, -1, -2, -1.5, 0.2});
  SampleNoise noise_{Vector::LinSpaced(kCount, 1, 3)};
};

TEST_F(GaussianProcessTest, PredictsAsTheTextbookFormulasDo) {
  const GaussianProcess process = fitted();
  const Matrix at{{0.4, -0.7}};
  const Matrix s = kernel().mapped(at);
  const Vector across = kernel().between(kernel().mapped(points_), s) +
                        noise_.offset * (noise_.labels.array() == 3).cast<double>().matrix();
  for (Index k = 0; k < 2; ++k) {
    const double scale = process.scales()[k];
    const Vector weights = solve_normal_equations(covariance(process, k), scale * across);
    EXPECT_NEAR(process.means(at)(0, k),
                (outputs_ - centred())(0, k) + weights.dot(centred().col(k)), 1e-7);
    EXPECT_NEAR(process.variances(at, process.values_at(at))(0, k),
                scale * (process.prior(s, s)(0, 0) - weights.dot(across)), 1e-7);
  }
}

TEST_F(GaussianProcessTest, TheLikelihoodsGradientMatchesDifferences) {
  const GaussianProcess process = fitted();
  const GaussianProcess::Gradient gradient = process.gradient();
  const Matrix outputs = centred();
  const auto slope = [&](double& parameter) {
    parameter += 1e-5;
    const double above = density(process, outputs);
    parameter -= 2e-5;
    const double below = density(process, outputs);
    parameter += 1e-5;
    return (above - below) / 2e-5;
  };
  for (Index k = 0; k < parameters_.size(); ++k)
    EXPECT_NEAR(gradient.kernel[k], slope(parameters_[k]), 1e-4) << k;
  EXPECT_NEAR(gradient.shape[5], slope(noise_.shape[5]), 1e-4);
  EXPECT_NEAR(gradient.offset, slope(noise_.offset), 1e-3);
}

TEST_F(GaussianProcessTest, TheMeansDerivativesMatchDifferences) {
  const GaussianProcess process = fitted();
  const Vector u = vec({0.4, -0.7});
  const Vector mix = vec({1, -2});
  for (Index k = 0; k < 2; ++k) {
    const Vector step = 1e-5 * Vector::Unit(2, k);
    const Matrix rise =
        process.means((u + step).transpose()) - process.means((u - step).transpose());
    EXPECT_LT((process.jacobian(u).col(k) - rise.transpose() / 2e-5).norm(), 1e-6);
    const Matrix turn = process.jacobian(u + step) - process.jacobian(u - step);
    EXPECT_LT((process.hessian(u, mix).col(k) - turn.transpose() * mix / 2e-5).norm(), 1e-6);
  }
}

TEST(Components, PrincipalAxesSpanLongRowsOfLowRank) {
  Random random(0);
  const Matrix rows = random_matrix(12, 3, random) * random_matrix(3, 200, random);
  const Matrix axes = principal_axes(rows, 6);
  EXPECT_LT((rows - rows * axes * axes.transpose()).norm(), 1e-9);
  EXPECT_TRUE(gram(axes).isIdentity(1e-9));
}

TEST(Components, AWarpKeepsOrderAndCanBeUndone) {
  const LogWarp warp{2, 0.5};
  const Vector values = vec({-1e6, 1, 2, 2.1, 1e12});
  const Vector warped = warp.apply(values);
  EXPECT_TRUE(std::is_sorted(warped.begin(), warped.end()));
  for (Index i = 0; i < values.size(); ++i) EXPECT_NEAR(warp.undo(warped[i]) / values[i], 1, 1e-12);
}

}  // namespace pfcore
