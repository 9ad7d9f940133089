#include "search/emulator/gaussian_process.hpp"

#include "base/linalg.hpp"

namespace pfcore {

GaussianProcess::GaussianProcess(Kernel kernel, Matrix points, SampleNoise noise)
    : kernel_(std::move(kernel)),
      points_(std::move(points)),
      mapped_(kernel_.mapped(points_)),
      noise_(std::move(noise)) {
  const Vector roots = noise_.shape.array().rsqrt();
  const Spectrum spectrum = spectrum_of(
      roots.asDiagonal() * (kernel_.between(mapped_, mapped_) + noise_.offset * same_labels()) *
      roots.asDiagonal());
  spectrum_ = spectrum.values.cwiseMax(0.0);
  basis_ = roots.asDiagonal() * spectrum.vectors;
}

Matrix GaussianProcess::same_labels() const {
  const Index count = points_.rows();
  if (noise_.offset == 0) return Matrix::Zero(count, count);
  return (noise_.labels.replicate(1, count).array() ==
          noise_.labels.transpose().replicate(count, 1).array())
             .cast<double>()
             .colwise() /
         noise_.counts.array();
}

Matrix GaussianProcess::with_samples(const Matrix& points) const {
  Matrix covariances = kernel_.between(kernel_.mapped(points), mapped_);
  for (Index i = 0; i < noise_.labels.size(); ++i) {
    if (noise_.labels[i] == noise_.next)
      covariances.col(i).array() += noise_.offset / noise_.counts[i];
  }
  return covariances;
}

double GaussianProcess::fit(const Matrix& outputs) {
  // A grid of noise-to-scale ratios, from the level of rounding up to pure noise.
  constexpr Index kRatios = 64;
  constexpr double kLeastRatio = 1e-13;
  const auto count = static_cast<double>(outputs.rows());
  const Vector ratios =
      spectrum_.maxCoeff() * Eigen::ArrayXd::LinSpaced(kRatios, std::log(kLeastRatio), 0).exp();
  outputs_ = outputs;
  levels_ =
      matmul(noise_.shape.cwiseInverse().transpose(), outputs) / noise_.shape.cwiseInverse().sum();
  const Matrix rotated = matmul(basis_.transpose(), outputs.rowwise() - levels_);
  const Matrix inverses =
      (spectrum_.replicate(1, kRatios).rowwise() + ratios.transpose()).cwiseInverse();
  Matrix scales = (matmul(inverses.transpose(), rotated.cwiseAbs2()) / count).cwiseMax(1e-200);
  // A prior against high noise. A few samples cannot tell noise from a rough function, and only a
  // rough function is worth searching.
  constexpr double kUsualMostRatio = 0.1;
  const Eigen::ArrayXd doubt = (ratios.array() / kUsualMostRatio).log().max(0.0).square() / 3;
  Eigen::ArrayXXd likelihoods = (-count / 2 * scales.array().log()).colwise() +
                                (inverses.array().log().colwise().sum().transpose() / 2 - doubt);
  if (noise_.known) {
    likelihoods = (inverses.array().log().colwise().sum().transpose() +
                   count * (ratios.array().log() - ratios.array() * scales.array())) /
                  2;
    scales = ratios.cwiseInverse();
  }
  scales_.resize(outputs.cols());
  ratios_.resize(outputs.cols());
  inverses_.resize(outputs.rows(), outputs.cols());
  double total = 0;
  for (Index k = 0; k < outputs.cols(); ++k) {
    Index best = 0;
    total += likelihoods.col(k).maxCoeff(&best);
    scales_[k] = scales(best, k);
    ratios_[k] = ratios[best];
    inverses_.col(k) = inverses.col(best);
  }
  rotated_weights_ = inverses_.cwiseProduct(rotated);
  weights_ = matmul(basis_, rotated_weights_);
  return total;
}

// Rasmussen and Williams's equation (5.9), summed over the outputs.
GaussianProcess::Gradient GaussianProcess::gradient() const {
  const Matrix weights = weights_ * scales_.cwiseInverse().cwiseSqrt().asDiagonal();
  const Matrix roots = basis_ * inverses_.rowwise().sum().cwiseSqrt().asDiagonal();
  const Vector by_noise =
      matmul(weights.cwiseAbs2(), ratios_) - matmul(basis_.cwiseAbs2(), matmul(inverses_, ratios_));
  const Matrix by_entry = gram(weights.transpose()) - gram(roots.transpose());
  return {kernel_.gradient(points_, by_entry), by_noise / 2,
          by_entry.cwiseProduct(same_labels()).sum() / 2};
}

GaussianProcess::Queries GaussianProcess::values_at(const Matrix& points) const {
  return {matmul(with_samples(points), basis_)};
}

GaussianProcess::Queries GaussianProcess::slopes_at(const Vector& u) const {
  return {matmul(kernel_.slopes(kernel_.mapped(u.transpose()).transpose(), mapped_).transpose(),
                 basis_)};
}

Matrix GaussianProcess::means(const Matrix& points) const {
  return matmul(with_samples(points), weights_).rowwise() + levels_;
}

Matrix GaussianProcess::means(const Queries& values) const {
  return matmul(values.rotated, rotated_weights_).rowwise() + levels_;
}

Matrix GaussianProcess::variances(const Matrix& points, const Queries& values) const {
  const Matrix left = matmul(-values.rotated.cwiseAbs2(), inverses_).colwise() +
                      kernel_.variances(kernel_.mapped(points));
  return (left.array() + noise_.offset / noise_.next_count).max(0.0).matrix() *
         scales_.asDiagonal();
}

Matrix GaussianProcess::explained(const Queries& a, const Queries& b, Index output) const {
  return matmul(a.rotated * inverses_.col(output).asDiagonal(), b.rotated.transpose());
}

Matrix GaussianProcess::jacobian(const Vector& u) const {
  return matmul(weights_.transpose(),
                kernel_.slopes(kernel_.mapped(u.transpose()).transpose(), mapped_));
}

Matrix GaussianProcess::hessian(const Vector& u, const Vector& weights) const {
  return kernel_.curvature(kernel_.mapped(u.transpose()).transpose(), mapped_,
                           matmul(weights_, weights));
}

Matrix GaussianProcess::slope_covariance(const Vector& u, Index output) const {
  const Queries slopes = slopes_at(u);
  return scales_[output] * (kernel_.slope_covariance(kernel_.mapped(u.transpose()).transpose()) -
                            explained(slopes, slopes, output));
}

Matrix GaussianProcess::fitted() const {
  if (noise_.offset > 0) return means(points_);
  return outputs_ - noise_.shape.asDiagonal() * weights_ * ratios_.asDiagonal();
}

// Rasmussen and Williams's equation (5.12).
std::pair<Matrix, Matrix> GaussianProcess::cross_validation() const {
  const Matrix variances = matmul(basis_.cwiseAbs2(), inverses_).cwiseInverse();
  return {weights_.cwiseProduct(variances), variances * scales_.asDiagonal()};
}

}  // namespace pfcore
