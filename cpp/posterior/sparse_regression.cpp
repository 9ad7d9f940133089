#include "posterior/sparse_regression.hpp"

#include <utility>

#include "base/linalg.hpp"

namespace pfcore {
namespace {

std::vector<Index> kept_terms(const SparseFit& fit) {
  std::vector<Index> kept;
  for (Index k = 0; k < fit.variances.size(); ++k) {
    if (fit.variances[k] > 0) kept.push_back(k);
  }
  return kept;
}

}  // namespace

SparseRegression::SparseRegression(Matrix design, std::vector<int> groups)
    : design_(std::move(design)), groups_(std::move(groups)), gram_(gram(design_)) {}

SparseFit SparseRegression::fit(const Vector& values, Index terms) const {
  const double size = values.squaredNorm() / static_cast<double>(values.size()) + 1e-100;
  const SparseFit start{Vector::Zero(terms), Vector::Constant(terms, size), size / 10};
  return improve({gram_, matmul(design_.transpose(), values), values.squaredNorm()}, start, 5);
}

SparseFit SparseRegression::refit(const Vector& values, const SparseFit& earlier) const {
  return improve({gram_, matmul(design_.transpose(), values), values.squaredNorm()}, earlier, 2);
}

SparseFit SparseRegression::refit(const Vector& values, const SparseFit& earlier,
                                  const Vector& weights, double least_noise) const {
  const std::vector<Index> kept = kept_terms(earlier);
  const Vector weighted = weights.cwiseProduct(values);
  Sums sums{gram_, matmul(design_.transpose(), weighted), weighted.dot(values), least_noise};
  sums.gram(kept, kept) = gram(weights.cwiseSqrt().asDiagonal() * design_(Eigen::all, kept));
  SparseFit start = earlier;
  start.noise = std::max(
      weights.dot((values - predictions(earlier)).cwiseAbs2()) / static_cast<double>(values.size()),
      least_noise);
  return improve(sums, start, 3);
}

SparseFit SparseRegression::improve(const Sums& sums, SparseFit fit, int iterations) const {
  // A term is dropped once its prior variance is below this share of its sampling variance.
  constexpr double kNegligible = 0.01;
  const auto count = static_cast<double>(design_.rows());
  // Below this the sums of squares lose their digits.
  const double least_noise = std::max(sums.least_noise, 1e-11 * sums.squares / count + 1e-100);
  const int groups = groups_.empty() ? 0 : 1 + *std::max_element(groups_.begin(), groups_.end());
  for (; iterations > 0; --iterations) {
    const std::vector<Index> kept = kept_terms(fit);
    if (kept.empty()) return {0 * fit.coefficients, fit.variances, sums.squares / count};
    const auto size = static_cast<Index>(kept.size());
    fit.noise = std::max(fit.noise, least_noise);
    const Vector roots = (fit.variances(kept) / fit.noise).cwiseSqrt();
    const Matrix products = sums.gram(kept, kept);
    Matrix factor = roots.asDiagonal() * products * roots.asDiagonal();
    factor.diagonal().array() = factor.diagonal().array() * (1 + 1e-13) + 1;
    if (!cholesky_in_place(factor)) break;
    const Vector own =
        roots.cwiseProduct(cholesky_solve(factor, roots.cwiseProduct(sums.moments(kept))));
    // How far the samples, and not the prior, determine each coefficient.
    const Vector determined = (1 - inverse_diagonal(factor).array()).max(1e-12);
    fit.coefficients.setZero();
    fit.coefficients(kept) = own;
    fit.freedom = determined.sum();
    fit.noise = std::max((sums.squares + own.dot(matmul(products, own) - 2 * sums.moments(kept))) /
                             std::max(count - fit.freedom, 1.0),
                         least_noise);

    // A group's scale is the harmonic mean of its variances, times MacKay's update factor.
    Eigen::ArrayXXd totals = Eigen::ArrayXXd::Zero(groups, 4);
    for (Index k = 0; k < size; ++k) {
      const double variance = fit.variances[kept[k]];
      totals.row(groups_[kept[k]]) +=
          Eigen::Array4d(1, 1 / variance, square(own[k]) / variance, determined[k]).transpose();
    }
    for (Index k = 0; k < size; ++k) {
      const int group = groups_[kept[k]];
      if (group == 0) continue;
      const double scale =
          totals(group, 0) / totals(group, 1) * totals(group, 2) / totals(group, 3);
      const double variance = (square(own[k]) + scale) / (determined[k] + 1);
      fit.variances[kept[k]] = variance * products(k, k) > kNegligible * fit.noise ? variance : 0;
    }
  }
  return fit;
}

// The leverages of the full regression are scaled to the fit's own degrees of freedom.
Vector SparseRegression::residuals(const Vector& values, const SparseFit& fit) const {
  constexpr double kMostLeverage = 0.8;
  if (leverage_.size() == 0) {
    Matrix ridged = gram_;
    ridged.diagonal().array() += 1;
    leverage_ = matmul(design_,
                       solve_normal_equations(ridged, Matrix::Identity(gram_.rows(), gram_.rows())))
                    .cwiseProduct(design_)
                    .rowwise()
                    .sum();
    leverage_ /= leverage_.sum() + 1e-300;
  }
  return (values - predictions(fit)).array() /
         (1 - (fit.freedom * leverage_.array()).min(kMostLeverage));
}

}  // namespace pfcore
