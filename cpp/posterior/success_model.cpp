#include "posterior/success_model.hpp"

#include "base/statistics.hpp"
#include "posterior/sparse_regression.hpp"

namespace pfcore {
namespace {

Eigen::ArrayXd log_sigmoid(const Eigen::ArrayXd& logits) {
  return logits.min(0.0) - (-logits.abs()).exp().log1p();
}

/// A chance of `ceiling` times the sigmoid of a polynomial.
struct LogisticFit {
  Vector coefficients;
  double log_likelihood;
};

// By Fisher scoring.
LogisticFit fit_logistic(const SparseRegression& regression, const Vector& succeeded,
                         double ceiling) {
  // At a sharp edge each step makes the slope about one and a half times as steep.
  constexpr int kSteps = 12;
  constexpr int kMostHalvings = 20;
  const Index terms = regression.design().cols();
  const auto log_likelihood = [&](const SparseFit& fit) {
    const Eigen::ArrayXd logits = regression.predictions(fit);
    const Eigen::ArrayXd failures = 1 - ceiling + ceiling * log_sigmoid(-logits).exp();
    return (succeeded.array() > 0)
        .select(std::log(ceiling) + log_sigmoid(logits), failures.max(1e-300).log())
        .sum();
  };
  SparseFit fit{Vector::Zero(terms), Vector::Constant(terms, 10)};
  fit.variances[0] = 1e4;
  for (int step = 0; step < kSteps; ++step) {
    const Eigen::ArrayXd logits = regression.predictions(fit);
    const Eigen::ArrayXd chances = ceiling * log_sigmoid(logits).exp();
    const Eigen::ArrayXd rest = log_sigmoid(-logits).exp() + 1e-300;
    // The share of the chance of failure that comes from the sigmoid rather than the ceiling.
    const Eigen::ArrayXd own = rest / (1 - ceiling + ceiling * rest);
    const Eigen::ArrayXd scores = (succeeded.array() - chances) * own;
    const Eigen::ArrayXd weights = (chances * rest * own).max(1e-3 * scores.abs() + 1e-9);
    SparseFit next = regression.refit(logits + scores / weights, fit, weights, 1);
    // Full steps diverge at a sharp edge, so backtrack. The priors may cost about a nat a term.
    const double least = log_likelihood(fit) - static_cast<double>(terms);
    for (int k = 0; k < kMostHalvings && !(log_likelihood(next) >= least); ++k)
      next.coefficients = (next.coefficients + fit.coefficients) / 2;
    fit = std::move(next);
  }
  return {fit.coefficients, log_likelihood(fit)};
}

}  // namespace

SuccessModel::SuccessModel(const Matrix& parameters, const Vector& succeeded)
    : terms_(parameters, std::min<Index>(parameters.rows() / 10, 80), 4) {
  fit_regression(parameters, succeeded);
  fit_blend(parameters, succeeded);
}

// Failures that strike at random would blur an edge. So a second fit has a ceiling, which is the
// success rate where the first fit found success likeliest.
void SuccessModel::fit_regression(const Matrix& parameters, const Vector& succeeded) {
  const SparseRegression regression(terms_.at(parameters), terms_.groups());
  const LogisticFit plain = fit_logistic(regression, succeeded, 1);
  coefficients_ = plain.coefficients;
  const Vector logits = matmul(regression.design(), coefficients_);
  const Eigen::ArrayXd safest =
      (logits.array() >= quantile(logits, 1 - succeeded.mean() / 2)).cast<double>();
  const double ceiling = (safest * succeeded.array()).sum() / safest.sum();
  if (!(ceiling > 0 && ceiling < 1)) return;
  const LogisticFit capped = fit_logistic(regression, succeeded, ceiling);
  if (!(capped.log_likelihood > plain.log_likelihood)) return;
  coefficients_ = capped.coefficients;
  ceiling_ = ceiling;
}

// Chooses the neighbours' weight by leave-one-out likelihood.
void SuccessModel::fit_blend(const Matrix& parameters, const Vector& succeeded) {
  // Each prediction scans every stored simulation, so keep an evenly spaced subset.
  constexpr Index kMostPlaces = 1500;
  constexpr double kLeastGain = 3;  // In nats.
  const Index step = (parameters.rows() + kMostPlaces - 1) / kMostPlaces;
  std::vector<Index> chosen;
  for (Index i = 0; i < parameters.rows(); i += step) chosen.push_back(i);
  const Matrix rows = rows_of(parameters, chosen);
  units_ = (column_variances(rows).array() + 1e-300).rsqrt();
  places_ = rows * units_.asDiagonal();
  outcomes_ = rows_of(succeeded, chosen);
  const Eigen::ArrayXd smooth = log_chances(rows).array().exp();
  Eigen::ArrayXd nearby(rows.rows());
  for (Index i = 0; i < nearby.size(); ++i) nearby[i] = share_nearby(places_.row(i), i);
  const auto score = [&](double blend) {
    const Eigen::ArrayXd chances = blend * nearby + (1 - blend) * smooth;
    return ((1 - outcomes_.array() - chances).abs() + 1e-9).log().sum();
  };
  double best = score(0) + kLeastGain;
  for (const double blend : {0.3, 0.6, 0.9, 0.99, 0.999}) {
    const double own = score(blend);
    if (own > best) blend_ = blend;
    best = std::max(best, own);
  }
}

double SuccessModel::share_nearby(const Vector& place, Index left_out) const {
  constexpr int kNeighbours = 3;
  Eigen::ArrayXd distances = Eigen::ArrayXd::Zero(places_.rows());
  for (Index k = 0; k < place.size(); ++k)
    distances += (places_.col(k).array() - place[k]).square();
  if (left_out >= 0) distances[left_out] = kInfinity;
  double successes = 0;
  for (int k = 0; k < kNeighbours; ++k) {
    Index nearest = 0;
    distances.minCoeff(&nearest);
    distances[nearest] = kInfinity;
    successes += outcomes_[nearest];
  }
  return successes / kNeighbours;
}

Vector SuccessModel::log_chances(const Matrix& parameters) const {
  Vector logs = std::log(ceiling_) + log_sigmoid(matmul(terms_.at(parameters), coefficients_));
  for (Index i = 0; i < logs.size() && blend_ > 0; ++i) {
    const double nearby = share_nearby(units_.cwiseProduct(parameters.row(i).transpose()), -1);
    logs[i] = nearby > 0 ? std::log(blend_ * nearby + (1 - blend_) * std::exp(logs[i]))
                         : std::log(1 - blend_) + logs[i];
  }
  return logs;
}

}  // namespace pfcore
