#include "posterior/learnt_likelihood.hpp"

#include "base/cross_validation.hpp"
#include "base/statistics.hpp"
#include "posterior/reduction.hpp"
#include "posterior/summaries.hpp"

namespace pfcore {
namespace {

constexpr Index kSimulationFolds = 4;
/// The share of an integer parameter's jitter kept in a fit, so that components have a width.
constexpr double kJitter = 0.1;

/// The weights that maximise the likelihood of a mixture of the columns, by EM. Small ones become
/// 0.
Vector stacking_weights(const Matrix& logs) {
  constexpr double kSlight = 0.15;
  const Matrix densities = (logs.colwise() - logs.rowwise().maxCoeff()).array().exp();
  Vector weights = Vector::Ones(logs.cols());
  for (int step = 0; step < 100; ++step) {
    weights = stacking_step(densities, weights, Vector::Ones(logs.rows()), 1);
    weights /= weights.sum();
  }
  weights = (weights.array() < kSlight * weights.maxCoeff()).select(0, weights);
  return weights / weights.sum();
}

template <class Indices>
Simulated chosen_rows(const Simulated& all, const Indices& rows) {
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
                                   const Matrix& cloud, Mask whole, bool thorough, Random random,
                                   ThreadPool& pool)
    : cloud_(cloud), whole_(std::move(whole)), region_(fit_proposal(cloud, random.fork(0))) {
  // The region's edge is this many nats below the 1% quantile of the cloud's log density.
  constexpr double kMargin = 2;
  // The cap on simulations inside the region, and again on those outside. A rough fit needs few.
  const Index most = thorough ? 30'000 : 1500;
  const Index dim = cloud.cols();
  const Vector nearness = region_.log_density(Points(simulated.parameters));
  edge_ = quantile(region_.log_density(Points(cloud)), 0.01) - kMargin;

  // The region is widened until it holds enough simulations for a fit.
  const Index wanted = 20 * (dim + 2);
  std::vector<int> tried;
  std::vector<int> good;
  Index near = 0;
  for (const int i : ranking(-nearness)) {
    const bool inside = near < wanted || nearness[i] >= edge_;
    if (inside) edge_ = std::min(edge_, nearness[i]);
    // The likelihood does not end at the edge, so failures just beyond it matter too.
    if (nearness[i] >= edge_ - kMargin) tried.push_back(i);
    if (!simulated.outputs.row(i).allFinite()) continue;
    good.push_back(i);
    near += inside ? 1 : 0;
  }
  const Vector succeeded = simulated.outputs(tried, 0).array().isFinite().cast<double>();
  if (near > 0 && succeeded.minCoeff() == 0)
    success_.emplace(shrink_jitter(rows_of(simulated.parameters, tried), kJitter), succeeded);
  if (near < 2 * (dim + kSimulationFolds)) return;
  random.shuffle(good.begin(), good.begin() + near);
  random.shuffle(good.begin() + near, good.end());
  if (near > most) good.resize(near = most);
  good.resize(std::min(static_cast<Index>(good.size()), near + most));

  Simulated successes = chosen_rows(simulated, good);
  const Matrix quiet =
      simulated.quiet.size() > 0
          ? rows_of(simulated.quiet, std::vector(good.begin(), good.begin() + near))
          : Matrix(0, observed.size());
  Matrix outputs(1 + successes.outputs.rows() + quiet.rows(), observed.size());
  outputs << observed.transpose(), successes.outputs, quiet;
  const Matrix spread = successes.parameters;
  successes.parameters = shrink_jitter(spread, kJitter);
  const Summaries summaries =
      summaries_of(successes.parameters, std::move(outputs), near, random.fork(1), pool);
  if (summaries.rows.cols() == 0) return;
  nearest_ = rows_of(spread, ranking(summaries.distances));
  lost_ = summaries.lost;
  observed_ = summaries.rows.row(0);
  successes.outputs = summaries.rows.bottomRows(spread.rows());
  fit_outputs(successes, near, thorough, random.fork(2), pool);
}

Matrix LearntLikelihood::shrink_jitter(const Matrix& parameters, double share) const {
  Matrix moved = parameters;
  for (Index k = 0; k < moved.cols(); ++k) {
    if (whole_[k])
      moved.col(k) += (1 - share) * (moved.col(k).array().round().matrix() - moved.col(k));
  }
  return moved;
}

// Each point is a random step from a simulation along the line to one of its neighbours, so the
// steps are longer where simulations are sparse.
Matrix LearntLikelihood::scouts(Index count, Random random) const {
  constexpr int kNeighbours = 4;
  constexpr Index kSimulationsForAScout = 10;
  Matrix points(nearest_.rows() > 0 ? count : 0, cloud_.cols());
  if (points.rows() == 0) return points;
  const Vector units = (column_variances(nearest_).array() + 1e-300).rsqrt();
  // In high dimensions a neighbour is nearly as far off as any other point, so step less far.
  const double reach = 0.7 * std::pow(static_cast<double>(points.cols()), -0.25);
  for (Index i = 0; i < count; ++i) {
    const auto own =
        nearest_.row(random.below(static_cast<int>(nearest_.rows() / kSimulationsForAScout + 1)));
    const Matrix steps = nearest_.rowwise() - own;
    const int other = ranking(
        (steps * units.asDiagonal()).rowwise().squaredNorm())[1 + random.below(kNeighbours)];
    points.row(i) = own + reach * random.normal() * steps.row(other);
  }
  return points;
}

// The first fold sets the stacking weights. Later folds fit only the candidates with a weight.
void LearntLikelihood::fit_outputs(const Simulated& successes, Index near, bool thorough,
                                   Random random, ThreadPool& pool) {
  const Index count = successes.outputs.rows();
  std::vector<Candidate> candidates{{fit_regression_model, near}, {fit_mixture_model, near}};
  // If the outputs are smooth enough, distant simulations help to estimate the slopes.
  if (count > near + near / 10) candidates.push_back({fit_regression_model, count});
  Vector weights = Vector::Ones(static_cast<Index>(candidates.size()));
  for (Index number = 0; number < (thorough ? kSimulationFolds : 1); ++number) {
    // Distant simulations are never held out.
    const auto fold_of = [&](Index i) {
      return i < near ? i % kSimulationFolds : kSimulationFolds;
    };
    Fold& fold = folds_.emplace_back();
    fold.held_out = chosen_rows(successes, split_rows(near, number, fold_of).test);
    Matrix logs(fold.held_out.outputs.rows(), weights.size());
    std::vector<std::unique_ptr<OutputModel>> models(candidates.size());
    for (Index k = 0; k < weights.size(); ++k) {
      if (weights[k] == 0) continue;
      Simulated rows =
          chosen_rows(successes, split_rows(candidates[k].rows, number, fold_of).training);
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

// A geometric mean: in an arithmetic one, the heaviest-tailed model would override the others.
Vector LearntLikelihood::Fold::log_density(const Matrix& parameters, const Matrix& outputs) const {
  Vector logs = Vector::Zero(parameters.rows());
  for (const auto& [weight, model] : models)
    logs += weight * model->log_density(parameters, outputs);
  return logs;
}

Vector LearntLikelihood::log_density_at(const Matrix& parameters) const {
  // The regression terms of this many rows stay in the cache.
  constexpr Index kBlock = 256;
  Vector logs = Vector::Zero(parameters.rows());
  for (Index first = 0; first < logs.size(); first += kBlock) {
    const Index size = std::min(kBlock, logs.size() - first);
    const Matrix block = shrink_jitter(parameters.middleRows(first, size), 0);
    const Matrix outputs = observed_.transpose().replicate(size, 1);
    for (const Fold& fold : folds_)
      logs.segment(first, size) +=
          fold.log_density(block, outputs) / static_cast<double>(folds_.size());
  }
  return logs;
}

Vector LearntLikelihood::log_at(const Matrix& parameters) const {
  // Beyond the region a model only extrapolates, and may pass through the observed outputs by
  // chance.
  constexpr double kSteepness = 3;
  Vector logs = log_density_at(parameters);
  logs += kSteepness * (region_.log_density(Points(parameters)).array() - edge_).min(0.0).matrix();
  if (success_) logs += success_->log_chances(shrink_jitter(parameters, 0));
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
  // Start from the region's mixture, truncated to the prior's support.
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
// predicts worse than those Gaussians is mistaking some of the parameters' effect for noise.
double LearntLikelihood::shortfall(const Vector& log_densities) const {
  constexpr double kLeastPairs = 8;
  Simulated all{Matrix(0, cloud_.cols()), Matrix(0, observed_.size())};
  for (const Fold& fold : folds_) {
    append_rows(all.parameters, fold.held_out.parameters, log_densities.size());
    append_rows(all.outputs, fold.held_out.outputs, log_densities.size());
  }
  Vector squares = Vector::Zero(observed_.size());
  double cross_entropy = 0;
  double pairs = 0;
  for (const auto& [first, second] : replicate_pairs(all.parameters)) {
    squares += (all.outputs.row(first) - all.outputs.row(second)).cwiseAbs2();
    cross_entropy -= (log_densities[first] + log_densities[second]) / 2;
    ++pairs;
  }
  if (pairs < kLeastPairs) return std::numeric_limits<double>::quiet_NaN();
  const double most_entropy = (1 + (kPi / pairs * squares.array()).log()).sum() / 2;
  const double error = std::sqrt(static_cast<double>(observed_.size()) / pairs);
  return std::max(cross_entropy / pairs - most_entropy - 2 * error, 0.0);
}

// A coverage test. Within a group of held-out simulations, each one's outputs give a posterior over
// the group's parameters. If the model is right, the mass ranked above the true ones is uniform.
Checks LearntLikelihood::checks(ThreadPool& pool) const {
  constexpr Index kGroup = 25;
  constexpr Index kMostGroups = 6;
  Checks checks;
  Random random(0);
  for (const Fold& fold : folds_) {
    const Matrix& parameters = fold.held_out.parameters;
    const Matrix& outputs = fold.held_out.outputs;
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
  checks.shortfall = lost_ + shortfall(checks.log_densities);
  return checks;
}

}  // namespace pfcore
