#include "tables/margin/spline_measure.hpp"

#include "maxent/table_measure.hpp"

namespace pfcore {
namespace {

/// Products of splines, and the penalty's differences, reach this far from the diagonal.
constexpr Index kBand = 3;

/// Gauss and Legendre's five nodes on [0, 1], with their weights.
constexpr std::array<std::array<double, 2>, 5> kGaussRule{
    {{0.04691007703066800, 0.11846344252809454},
     {0.23076534494715845, 0.23931433524968324},
     {0.5, 0.28444444444444444},
     {0.76923465505284155, 0.23931433524968324},
     {0.95308992296933200, 0.11846344252809454}}};

/// Gaussian elimination of a positive definite band matrix.
Vector solve_banded(Matrix matrix, Vector b) {
  const Index size = b.size();
  for (Index k = 0; k < size; ++k) {
    const Index end = std::min(size, k + kBand + 1);
    for (Index i = k + 1; i < end; ++i) {
      const double multiple = matrix(i, k) / matrix(k, k);
      for (Index j = k + 1; j < end; ++j) matrix(i, j) -= multiple * matrix(k, j);
      b[i] -= multiple * b[k];
    }
  }
  for (Index k = size - 1; k >= 0; --k) {
    for (Index j = k + 1; j < std::min(size, k + kBand + 1); ++j) b[k] -= matrix(k, j) * b[j];
    b[k] /= matrix(k, k);
  }
  return b;
}

}  // namespace

SplineMeasure::SplineMeasure(const MarginFamily& family) : size_(family.splines.size()) {
  const Splines& splines = family.splines;
  const auto [lowest, highest] = family.reach();
  std::vector<double> weights;
  edges_.push_back(lowest);
  const auto add = [&](double t, double weight, double edge) {
    values_.push_back(splines.at(t));
    weights.push_back(std::max(weight, 0.0));
    edges_.push_back(edge);
  };
  const auto tail = [](double power, double length) {
    return -std::expm1(-power * length) / power;
  };
  add(lowest, tail(family.tail_powers[0], splines.front() - lowest), splines.front());
  for (Index i = 0; i + 1 < splines.knots().size(); ++i) {
    const double width = splines.knots()[i + 1] - splines.knots()[i];
    for (const auto& [node, weight] : kGaussRule)
      add(splines.knots()[i] + width * node, width * weight, edges_.back() + width * weight);
  }
  add(highest, tail(family.tail_powers[1], highest - splines.back()), highest);
  log_weights_.resize(static_cast<Index>(weights.size()));
  for (Index i = 0; i < log_weights_.size(); ++i) log_weights_[i] = std::log(weights[i]);
}

double SplineMeasure::tilt(const Vector& alpha, ThreadPool& /*pool*/) {
  shares_ = log_weights_;
  for (Index i = 0; i < shares_.size(); ++i) shares_[i] -= values_[i].dot(alpha);
  static const KernelSet& kernels = kernels_for();
  return normalise_masses(shares_, kernels);
}

Vector SplineMeasure::moments(ThreadPool& /*pool*/) {
  Vector sums = Vector::Zero(size_);
  for (Index i = 0; i < shares_.size(); ++i) values_[i].add_to(sums, shares_[i]);
  return sums;
}

Vector SplineMeasure::means_under(const std::function<double(double)>& cdf) const {
  Vector sums = Vector::Zero(size_);
  for (Index i = 0; i < log_weights_.size(); ++i)
    values_[i].add_to(sums, std::max(0.0, cdf(edges_[i + 1]) - cdf(edges_[i])));
  return sums / sums.sum();
}

Matrix SplineMeasure::hessian(const Penalty& penalty) const {
  Matrix sums = Matrix::Zero(size_, size_);
  const auto add = [&](Index first, const std::array<double, 4>& row, double weight) {
    for (Index k = 0; k < 4; ++k) {
      for (Index j = 0; j < 4; ++j) sums(first + j, first + k) += weight * row[j] * row[k];
    }
  };
  for (Index i = 0; i < shares_.size(); ++i) add(values_[i].first, values_[i].heights, shares_[i]);
  const Matrix& map = penalty.map;
  for (Index i = 0; i < map.rows(); ++i)
    add(i, {map(i, i), map(i, i + 1), map(i, i + 2), map(i, i + 3)}, 1);
  return sums;
}

Matrix SplineMeasure::covariance(ThreadPool& pool) {
  const Vector means = moments(pool);
  return hessian({}) - means * means.transpose();
}

Vector SplineMeasure::newton_step(const Vector& gradient, const Penalty& penalty,
                                  const Box& /*limits*/, ThreadPool& /*pool*/) {
  return solve_banded(hessian(penalty), -gradient);
}

}  // namespace pfcore
