#include "posterior/success_model.hpp"

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "posterior/conditional_mixture.hpp"
#include "posterior/sparse_regression.hpp"

namespace pfcore {
namespace {

constexpr double kBend = 4;

/// The log of a factor. Its link is nearly the logarithm, bent to stay below 1. A logit would need
/// a steep polynomial for a chance that falls exponentially from 1, and so would cut its tail
/// short.
Eigen::ArrayXXd log_factors(const Eigen::ArrayXXd& values) {
  return values.min(0.0) - (-kBend * values.abs()).exp().log1p() / kBend;
}

/// One factor of a chance.
struct Factor {
  SparseFit fit;
  Eigen::ArrayXd chances;
  /// Of the whole product.
  double log_likelihood;
};

// By Fisher scoring from `fit`. `ceilings` has the product of the other factors.
Factor fit_factor(const SparseRegression& regression, const Vector& succeeded,
                  const Eigen::ArrayXd& ceilings, SparseFit fit) {
  // At a sharp edge each step makes the slope about one and a half times as steep.
  constexpr int kSteps = 12;
  constexpr int kMostHalvings = 20;
  const auto factor_of = [&](const SparseFit& own) {
    const Eigen::ArrayXd chances = log_factors(regression.predictions(own)).exp();
    return Factor{own, chances,
                  ((1 - succeeded.array() - ceilings * chances).abs() + 1e-16).log().sum()};
  };
  Factor factor = factor_of(fit);
  for (int step = 0; step < kSteps; ++step) {
    const Eigen::ArrayXd chances = ceilings * factor.chances;
    // The slope of the log of the chance, and that over the chance of failure.
    const Eigen::ArrayXd rest =
        (1 + (kBend * regression.predictions(factor.fit).array()).min(30.0).exp()).inverse();
    const Eigen::ArrayXd own = rest / (1 - chances).max(rest / kBend);
    const Eigen::ArrayXd scores = (succeeded.array() - chances) * own;
    const Eigen::ArrayXd weights = (chances * rest * own).max(1e-3 * scores.abs() + 1e-9);
    fit = regression.refit(regression.predictions(factor.fit).array() + scores / weights,
                           factor.fit, weights, 1);
    // Full steps diverge at a sharp edge, so backtrack. The priors may cost about a nat a term.
    const double least = factor.log_likelihood - static_cast<double>(fit.coefficients.size());
    Factor next = factor_of(fit);
    for (int k = 0; k < kMostHalvings && !(next.log_likelihood >= least); ++k) {
      fit.coefficients = (fit.coefficients + factor.fit.coefficients) / 2;
      next = factor_of(fit);
    }
    factor = std::move(next);
  }
  return factor;
}

// Failures that strike at random would blur an edge. So a second fit has a ceiling, which is the
// success rate where the first fit found success likeliest.
std::pair<Factor, double> fit_smooth(const SparseRegression& regression, const Vector& succeeded,
                                     const Eigen::ArrayXd& others) {
  const Index terms = regression.design().cols();
  SparseFit start{Vector::Zero(terms), Vector::Constant(terms, 10)};
  start.variances[0] = 1e4;
  const Factor plain = fit_factor(regression, succeeded, others, start);
  const Eigen::ArrayXd chances = others * plain.chances;
  const auto safest = chances >= quantile(chances, 1 - succeeded.mean() / 2);
  const double ceiling = safest.select(succeeded, 0).sum() / safest.select(others, 0).sum();
  if (!(ceiling > 0 && ceiling < 1)) return {plain, 1};
  const Factor capped = fit_factor(regression, succeeded, ceiling * others, start);
  if (!(capped.log_likelihood > plain.log_likelihood)) return {plain, 1};
  return {capped, ceiling};
}

/// Flat edges, added one at a time while each explains more failures than chance would.
class Edges {
 public:
  /// `terms` has the constant and the linear terms.
  Edges(const Matrix& terms, const Vector& succeeded)
      : regression_(terms, std::vector<int>(terms.cols())), succeeded_(succeeded) {
    constexpr std::size_t kMostEdges = 8;
    while (found.size() < kMostEdges && add()) {
      for (Factor& each : found) {
        const double level = ceiling();
        each.chances.setOnes();
        each = fit_factor(regression_, succeeded, level * chances(), each.fit);
      }
    }
  }

  Eigen::ArrayXd chances() const {
    Eigen::ArrayXd product = Eigen::ArrayXd::Ones(succeeded_.size());
    for (const Factor& each : found) product *= each.chances;
    return product;
  }

  /// In nats: what an edge must gain.
  double cost() const { return 1.5 * static_cast<double>(regression_.design().cols()) + 2; }

  std::vector<Factor> found;

 private:
  /// The failures that no edge explains are taken to strike at random.
  double ceiling() const { return std::min(succeeded_.sum() / (chances().sum() + 1), 1.0); }

  // Each try faces a failure that is not yet explained, and lies far from the successes.
  bool add() {
    constexpr int kTries = 3;
    constexpr double kSlope = 4;  // At the start, for each deviation of the successes.
    const Matrix& terms = regression_.design();
    const Eigen::ArrayXd before = ceiling() * chances();
    const Matrix inside = succeeded_.asDiagonal() * terms;
    const Matrix normals =
        solve_normal_equations(gram(inside) / succeeded_.sum(), terms.transpose());
    // With the constant among the terms, this is one more than the squared Mahalanobis distance.
    const Eigen::ArrayXd squares = terms.transpose().cwiseProduct(normals).colwise().sum();
    Eigen::ArrayXd open = (1 - succeeded_.array()) * (chances() > 0.5).cast<double>() * squares;
    Factor best{{}, {}, ((1 - succeeded_.array() - before).abs() + 1e-16).log().sum() + cost()};
    for (int k = 0; k < kTries; ++k) {
      Index furthest = 0;
      if (!(open.maxCoeff(&furthest) > 2)) break;
      Vector normal = normals.col(furthest) / std::sqrt(squares[furthest] - 1);
      const Eigen::ArrayXd along = matmul(terms, normal);
      const double edge = (succeeded_.array() > 0).select(along, -kInfinity).maxCoeff();
      open *= (along < along[furthest] / 2).cast<double>();
      normal[0] -= std::min(edge, along[furthest]);
      const SparseFit start{-kSlope * normal, Vector::Constant(terms.cols(), 1e4)};
      Factor own = fit_factor(regression_, succeeded_, before, start);
      // The edge takes over failures that the ceiling had allowed for.
      const double rise = succeeded_.sum() / ((before * own.chances).sum() + 1);
      own = fit_factor(regression_, succeeded_, (rise * before).min(1.0), own.fit);
      if (own.log_likelihood > best.log_likelihood) best = std::move(own);
    }
    if (best.chances.size() > 0) found.push_back(best);
    return best.chances.size() > 0;
  }

  SparseRegression regression_;
  const Vector& succeeded_;
};

}  // namespace

SuccessModel::SuccessModel(const Matrix& parameters, const Vector& succeeded)
    : terms_(parameters, std::min<Index>(parameters.rows() / 10, 80), 4) {
  fit_regression(parameters, succeeded);
  fit_blend(parameters, succeeded);
}

SuccessModel::SuccessModel(Reader& reader)
    : terms_(reader),
      factors_(reader.matrix()),
      ceiling_(reader.number()),
      places_(reader.matrix()),
      outcomes_(reader.vector()),
      units_(reader.vector()),
      blend_(reader.number()) {}

void SuccessModel::write(Writer& writer) const {
  terms_.write(writer);
  writer.matrix(factors_);
  writer.number(ceiling_);
  writer.matrix(places_);
  writer.matrix(outcomes_);
  writer.matrix(units_);
  writer.number(blend_);
}

void SuccessModel::fit_regression(const Matrix& parameters, const Vector& succeeded) {
  const SparseRegression regression(terms_.at(parameters), terms_.groups());
  const auto score = [](const Factor& each) { return each.log_likelihood - each.fit.freedom; };
  auto smooth = fit_smooth(regression, succeeded, Eigen::ArrayXd::Ones(succeeded.size()));
  Edges edges(regression.design().leftCols(parameters.cols() + 1), succeeded);
  const auto count = static_cast<double>(edges.found.size());
  const auto within = count > 0 ? fit_smooth(regression, succeeded, edges.chances()) : smooth;
  if (score(within.first) - count * static_cast<double>(parameters.cols() + 1) >
      score(smooth.first)) {
    smooth = within;
  } else {
    edges.found.clear();
  }
  ceiling_ = smooth.second;
  factors_ = smooth.first.fit.coefficients;
  for (const Factor& each : edges.found)
    factors_ = side_by_side(factors_, zero_padded(each.fit.coefficients, terms_.size()));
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
  Vector logs =
      std::log(ceiling_) + log_factors(matmul(terms_.at(parameters), factors_)).rowwise().sum();
  for (Index i = 0; i < logs.size() && blend_ > 0; ++i) {
    const double nearby = share_nearby(units_.cwiseProduct(parameters.row(i).transpose()), -1);
    logs[i] = nearby > 0 ? std::log(blend_ * nearby + (1 - blend_) * std::exp(logs[i]))
                         : std::log(1 - blend_) + logs[i];
  }
  return logs;
}

}  // namespace pfcore
