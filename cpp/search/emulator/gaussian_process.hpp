// Gaussian process regression (Rasmussen and Williams, 2006), for several outputs that share a
// kernel. One eigendecomposition makes each output's own scale and noise level cheap to fit.
#pragma once

#include "search/emulator/kernel.hpp"

namespace pfcore {

/// The noise in a process's samples.
struct SampleNoise {
  /// The relative variance of each sample's independent noise.
  Vector shape;
  /// Samples with one label had common random numbers, and share an offset as well (Pearce and
  /// others, 2022). Its variance is in the kernel's units. Predictions are for the `next` label.
  Vector labels = {};
  double offset = 0;
  double next = 0;
  /// How many evaluations each sample is the mean of, and the next will be. That divides the
  /// offset.
  Vector counts = {};
  double next_count = 1;
  /// Whether `shape` is the variance itself, which then needs no fitting.
  bool known = false;
};

class GaussianProcess {
 public:
  GaussianProcess(Kernel kernel, Matrix points, SampleNoise noise);

  /// Fits each column's scale and noise. Returns the log likelihood, up to a constant.
  double fit(const Matrix& outputs);

  struct Gradient {
    Vector kernel;
    Vector shape;
    double offset;
  };
  /// The gradient of that log likelihood.
  Gradient gradient() const;

  /// Values or slopes to predict. Each is a row of its prior covariances with the samples, in the
  /// eigenvector basis.
  struct Queries {
    Matrix rotated;
  };
  Queries values_at(const Matrix& points) const;
  Queries slopes_at(const Vector& u) const;

  /// A row for each point, and a column for each output.
  Matrix means(const Matrix& points) const;
  Matrix means(const Queries& values) const;
  Matrix variances(const Matrix& points, const Queries& values) const;
  /// The prior less the posterior covariance of two sets of queries, for an output of unit scale.
  Matrix explained(const Queries& a, const Queries& b, Index output) const;
  /// A row for each output.
  Matrix jacobian(const Vector& u) const;
  /// The Hessian of this weighted sum of the outputs' means.
  Matrix hessian(const Vector& u, const Vector& weights) const;
  Matrix slope_covariance(const Vector& u, Index output) const;

  /// The means at the samples.
  Matrix fitted() const;
  /// The fit's leave-one-out residuals, and their variances.
  std::pair<Matrix, Matrix> cross_validation() const;

  /// The prior covariance of two sets of mapped points.
  Matrix prior(const Matrix& a, const Matrix& b) const {
    return kernel_.between(a, b).array() + noise_.offset / noise_.next_count;
  }
  const Kernel& kernel() const { return kernel_; }
  const SampleNoise& sample_noise() const { return noise_; }
  /// For each output: the factor on the kernel, and the noise's variance where its shape is 1.
  const Vector& scales() const { return scales_; }
  Vector noise() const { return scales_.cwiseProduct(ratios_); }

 private:
  Matrix same_labels() const;
  Matrix with_samples(const Matrix& points) const;

  Kernel kernel_;
  Matrix points_;
  Matrix mapped_;
  SampleNoise noise_;
  /// The eigenvalues of the covariance, scaled by the noise's shape; and its eigenvectors, with
  /// each row divided by the root of that shape.
  Vector spectrum_;
  Matrix basis_;

  Matrix outputs_;
  Eigen::RowVectorXd levels_;
  Vector scales_;
  Vector ratios_;
  /// A column for each output: 1 / (eigenvalue + noise ratio); and the weights of the samples'
  /// covariances in the posterior mean, in the eigenvector basis and in the original one.
  Matrix inverses_;
  Matrix rotated_weights_;
  Matrix weights_;
};

}  // namespace pfcore
