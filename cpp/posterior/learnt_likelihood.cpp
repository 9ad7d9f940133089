#include "posterior/learnt_likelihood.hpp"

#include <map>

#include "base/normal.hpp"
#include "base/statistics.hpp"
#include "posterior/summaries.hpp"

namespace pfcore {
namespace {

constexpr Index kFolds = 4;

/// log(exp(logs) * weights), for each row.
Vector log_of_mixture(const Matrix& logs, const Vector& weights) {
  const Vector highest = logs.rowwise().maxCoeff();
  return highest.array() +
         ((logs.colwise() - highest).array().exp().matrix() * weights).array().log();
}

/// The weights under which a mixture of the columns' densities is likeliest, by expectation and
/// maximisation. Slight ones are zero.
Vector stacking_weights(const Matrix& logs) {
  constexpr double kSlight = 0.15;
  const Matrix densities = (logs.colwise() - logs.rowwise().maxCoeff()).array().exp();
  Vector weights = Vector::Ones(logs.cols());
  for (int step = 0; step < 100; ++step) {
    weights.array() *=
        (densities.transpose() * (densities * weights).cwiseMax(1e-300).cwiseInverse()).array();
    weights /= weights.sum();
  }
  weights = (weights.array() < kSlight * weights.maxCoeff()).select(0, weights);
  return weights / weights.sum();
}

void shuffle(std::vector<int>::iterator first, std::vector<int>::iterator last, Random& random) {
  for (auto size = static_cast<int>(last - first); size > 1; --size)
    std::swap(first[size - 1], first[random.below(size)]);
}

Simulated chosen_rows(const Simulated& all, const std::vector<int>& rows) {
  return {rows_of(all.parameters, rows), rows_of(all.outputs, rows)};
}

/// One way to model the outputs, on the first `rows` simulations.
struct Candidate {
  ModelFitter fitter;
  Index rows;
  Shapes shapes = {};
};

}  // namespace

LearntLikelihood::LearntLikelihood(const Simulated& simulated, const Vector& observed,
                                   const Matrix& cloud, bool thorough, Random random,
                                   ThreadPool& pool)
    : cloud_(cloud), region_(cover_of(cloud, random.fork(0))) {
  // The region reaches this many nats below all but a hundredth of the cloud.
  constexpr double kMargin = 2;
  // A rough fit has no use for more simulations than these, near or far.
  const Index most = thorough ? 30'000 : 1500;
  const Index dim = cloud.cols();
  const Vector nearness = region_.log_density(Points(simulated.parameters));
  edge_ = quantile(region_.log_density(Points(cloud)), 0.01) - kMargin;

  // It is widened until it holds enough simulations for a fit.
  const Index wanted = 20 * (dim + 2);
  std::vector<int> tried;
  std::vector<int> good;
  Index near = 0;
  for (const int i : ranking(-nearness)) {
    const bool inside = near < wanted || nearness[i] >= edge_;
    if (inside) tried.push_back(i);
    if (inside) edge_ = std::min(edge_, nearness[i]);
    if (!simulated.outputs.row(i).allFinite()) continue;
    good.push_back(i);
    near += inside ? 1 : 0;
  }
  if (near > 0 && near < static_cast<Index>(tried.size())) {
    const Simulated inside = chosen_rows(simulated, tried);
    success_.emplace(inside.parameters, inside.outputs.col(0).array().isFinite().cast<double>());
  }
  if (near < 2 * (dim + kFolds)) return;
  shuffle(good.begin(), good.begin() + near, random);
  shuffle(good.begin() + near, good.end(), random);
  if (near > most) good.resize(near = most);
  good.resize(std::min(static_cast<Index>(good.size()), near + most));

  Simulated successes = chosen_rows(simulated, good);
  Matrix outputs(successes.outputs.rows() + 1, observed.size());
  outputs << observed.transpose(), successes.outputs;
  outputs = summaries_of(successes.parameters, std::move(outputs), near, random.fork(1), pool);
  if (outputs.cols() == 0) return;
  observed_ = outputs.row(0);
  successes.outputs = outputs.bottomRows(outputs.rows() - 1);
  fit_outputs(successes, near, thorough, random.fork(2), pool);
}

// The first fold weighs the candidates, and the others fit only those that got a weight.
void LearntLikelihood::fit_outputs(const Simulated& successes, Index near, bool thorough,
                                   Random random, ThreadPool& pool) {
  const Index count = successes.outputs.rows();
  std::vector<Candidate> candidates{{fit_regression_model, near}, {fit_mixture_model, near}};
  // Where the outputs are smooth enough, distant simulations say much of the slopes.
  if (count > near + near / 10) candidates.push_back({fit_regression_model, count});
  Vector weights = Vector::Ones(static_cast<Index>(candidates.size()));
  for (Index number = 0; number < (thorough ? kFolds : 1); ++number) {
    const auto rows_below = [&](Index end, bool held_out) {
      std::vector<int> rows;
      for (int i = 0; i < end; ++i) {
        if ((i < near && i % kFolds == number) == held_out) rows.push_back(i);
      }
      return chosen_rows(successes, rows);
    };
    Fold& fold = folds_.emplace_back();
    fold.held_out = rows_below(near, true);
    Matrix logs(fold.held_out.outputs.rows(), weights.size());
    std::vector<std::unique_ptr<OutputModel>> models(candidates.size());
    for (Index k = 0; k < weights.size(); ++k) {
      if (weights[k] == 0) continue;
      Simulated rows = rows_below(candidates[k].rows, false);
      models[k] =
          candidates[k].fitter({std::move(rows.parameters), std::move(rows.outputs), thorough},
                               candidates[k].shapes, random.fork(number).fork(k), pool);
      logs.col(k) = models[k]->log_density(fold.held_out.parameters, fold.held_out.outputs);
    }
    if (number == 0) weights = stacking_weights(logs);
    for (Index k = 0; k < weights.size(); ++k) {
      if (weights[k] > 0) fold.models.emplace_back(weights[k], std::move(models[k]));
    }
  }
}

Vector LearntLikelihood::Fold::log_density(const Matrix& parameters, const Matrix& outputs) const {
  Matrix logs(parameters.rows(), models.size());
  Vector weights(models.size());
  for (Index k = 0; k < weights.size(); ++k) {
    weights[k] = models[k].first;
    logs.col(k) = models[k].second->log_density(parameters, outputs);
  }
  return log_of_mixture(logs, weights);
}

Vector LearntLikelihood::log_density_at(const Matrix& parameters) const {
  // So many rows' terms stay in the cache.
  constexpr Index kBlock = 256;
  const auto count = static_cast<Index>(folds_.size());
  if (count == 0) return Vector::Zero(parameters.rows());
  Matrix logs(parameters.rows(), count);
  for (Index first = 0; first < logs.rows(); first += kBlock) {
    const Matrix block = parameters.middleRows(first, std::min(kBlock, logs.rows() - first));
    const Matrix outputs = observed_.transpose().replicate(block.rows(), 1);
    for (Index k = 0; k < count; ++k)
      logs.col(k).segment(first, block.rows()) = folds_[k].log_density(block, outputs);
  }
  return log_of_mixture(logs, Vector::Ones(count) / count);
}

Vector LearntLikelihood::log_at(const Matrix& parameters) const {
  // Beyond the region a model only extrapolates, and may pass through the observed outputs by
  // chance.
  constexpr double kSteepness = 2;
  Vector logs = log_density_at(parameters);
  logs += kSteepness * (region_.log_density(Points(parameters)).array() - edge_).min(0.0).matrix();
  if (success_) logs += success_->log_chances(parameters);
  return logs;
}

LogDensity LearntLikelihood::target(const LogDensity& log_prior, double power) const {
  return [this, log_prior, power](const Matrix& points) {
    Vector logs = log_prior(points);
    std::vector<Index> possible;
    for (Index i = 0; i < logs.size(); ++i) {
      if (logs[i] > -kInfinity) possible.push_back(i);
    }
    if (!possible.empty()) logs(possible) += power * log_at(rows_of(points, possible));
    return logs;
  };
}

SmcDraws LearntLikelihood::draw(const LogDensity& log_prior, double power, Index count,
                                Random random, ThreadPool& pool) const {
  constexpr int kMostTries = 30;
  constexpr double kUnmoved = 0.1;
  // The start is the region's mixture, as far as the prior allows it.
  Matrix points = Matrix::NullaryExpr(
      count, cloud_.cols(), [&](Index i, Index k) { return cloud_(i % cloud_.rows(), k); });
  Matrix drawn(count, cloud_.cols());
  for (Index filled = 0, tries = 0; filled < count && tries < kMostTries; ++tries) {
    for (auto row : drawn.rowwise()) row = region_.draw(random);
    const Vector logs = log_prior(drawn);
    for (Index i = 0; i < count && filled < count; ++i) {
      if (logs[i] > -kInfinity) points.row(filled++) = drawn.row(i);
    }
  }
  return temper(
      std::move(points), [&](const Matrix& rows) { return region_.log_density(Points(rows)); },
      target(log_prior, power), kUnmoved, random.fork(0), pool);
}

Matrix LearntLikelihood::redraw(const LogDensity& log_prior, const Matrix& points, Index count,
                                Random random, ThreadPool& pool) const {
  constexpr double kUnmoved = 0.01;
  return multiply(points, target(log_prior, 1), count, kUnmoved, random, pool).points;
}

// No noise has more entropy than independent Gaussians of the same variances. So a model that
// predicts worse than they would is taking some of the parameters' effect for noise.
double LearntLikelihood::shortfall() const {
  constexpr Index kLeastPairs = 8;
  std::map<std::vector<double>, Vector> firsts;
  Matrix differences(0, observed_.size());
  double cross_entropy = 0;
  for (const Fold& fold : folds_) {
    const auto& [parameters, outputs] = fold.held_out;
    for (Index i = 0; i < outputs.rows(); ++i) {
      const Vector x = parameters.row(i);
      const auto [first, fresh] = firsts.try_emplace({x.begin(), x.end()}, outputs.row(i));
      if (fresh) continue;
      append_rows(differences, outputs.row(i) - first->second.transpose(), kFolds * outputs.rows());
      cross_entropy -= fold.log_density(parameters.row(i), outputs.row(i))[0];
    }
  }
  if (differences.rows() < kLeastPairs) return 0;
  const auto pairs = static_cast<double>(differences.rows());
  const double most_entropy =
      (1 + (kPi / pairs * differences.colwise().squaredNorm().array()).log()).sum() / 2;
  const double error = std::sqrt(static_cast<double>(observed_.size()) / pairs);
  return std::max(cross_entropy / pairs - most_entropy - 2 * error, 0.0);
}

// Within a group of held-out simulations, each one's outputs give a posterior over the group's
// parameters. If the model is right, the mass that ranks above its own parameters is uniform.
Checks LearntLikelihood::checks(ThreadPool& pool) const {
  constexpr Index kGroup = 25;
  constexpr Index kMostGroups = 6;
  Checks checks;
  checks.shortfall = shortfall();
  Random random(0);
  for (const Fold& fold : folds_) {
    const auto& [parameters, outputs] = fold.held_out;
    const Vector own = fold.log_density(parameters, outputs);
    checks.log_densities.conservativeResize(checks.log_densities.size() + own.size());
    checks.log_densities.tail(own.size()) = own;
    const Index size = std::min(kGroup, own.size());
    for (Index i = 0; i < size * std::min(own.size() / size, kMostGroups); ++i) {
      pool.poll();
      const Eigen::ArrayXd logs = fold.log_density(parameters.middleRows(i - i % size, size),
                                                   outputs.row(i).replicate(size, 1));
      const Eigen::ArrayXd weights = (logs - logs.maxCoeff()).exp();
      const double above =
          (logs > logs[i % size]).select(weights, 0).sum() + random.uniform() * weights[i % size];
      checks.missed += above > 0.9 * weights.sum() ? 1 : 0;
      ++checks.tested;
    }
  }
  return checks;
}

}  // namespace pfcore
