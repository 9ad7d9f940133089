#include "posterior/success_model.hpp"

#include "posterior/sparse_regression.hpp"

namespace pfcore {

SuccessModel::SuccessModel(const Matrix& parameters, const Vector& succeeded)
    : terms_(parameters, std::min<Index>(parameters.rows() / 10, 80), 4) {
  // At a sharp edge each step makes the slope about one and a half times as steep.
  constexpr int kSteps = 12;
  const SparseRegression regression(terms_.at(parameters), terms_.groups());
  SparseFit fit{Vector::Zero(terms_.size()), Vector::Constant(terms_.size(), 10)};
  fit.variances[0] = 1e4;
  for (int step = 0; step < kSteps; ++step) {
    const Eigen::ArrayXd logits = regression.predictions(fit);
    const Eigen::ArrayXd chances = (1 + (-logits).min(500.0).exp()).inverse();
    const Eigen::ArrayXd weights =
        (chances * (1 - chances)).max(1e-3 * (succeeded.array() - chances).abs() + 1e-9);
    fit = regression.refit(logits + (succeeded.array() - chances) / weights, fit, weights, 1);
  }
  coefficients_ = fit.coefficients;
}

Vector SuccessModel::log_chances(const Matrix& parameters) const {
  const Eigen::ArrayXd logits = terms_.at(parameters) * coefficients_;
  return logits.min(0.0) - (-logits.abs()).exp().log1p();
}

}  // namespace pfcore
