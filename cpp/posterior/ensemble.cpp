#include "posterior/ensemble.hpp"

#include "base/cross_validation.hpp"
#include "base/statistics.hpp"
#include "posterior/reduction.hpp"

namespace pfcore {

/// The weights that maximise the likelihood of a mixture of the columns, by EM. Small ones become
/// 0.
static Vector stacking_weights(const Matrix& logs) {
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

Ensemble::Ensemble(Training all, Vector observed, Index near, const Mask& whole,
                   const ModelFitter& only, Random random, ThreadPool& pool)
    : all_(std::move(all)), near_(near), observed_(std::move(observed)) {
  const Index count = all_.outputs.rows();
  const Index axis = choice_axis(all_.parameters.topRows(near), whole);
  std::vector<Candidate> tried{{fit_regression_model, near}, {fit_mixture_model, near}};
  // If the outputs are smooth enough, distant simulations help to estimate the slopes.
  if (count > near + near / 10) tried.push_back({fit_regression_model, count});
  if (axis >= 0) tried.push_back({level_by_level(axis), near});
  if (only) tried = {{only, near}};
  const auto held_out = Eigen::seq(0, near - 1, kFolds);
  std::vector<std::unique_ptr<OutputModel>> models(tried.size());
  Matrix logs(held_out.size(), tried.size());
  pool.for_each(static_cast<int>(tried.size()), [&](int k, int /*worker*/) {
    models[k] = fit(tried[k], 0, random.fork(k), pool);
    logs.col(k) = models[k]->log_density(all_.parameters(held_out, Eigen::all),
                                         all_.outputs(held_out, Eigen::all));
  });
  const Vector weights = stacking_weights(logs);
  std::vector<Index> kept;
  for (Index k = 0; k < weights.size(); ++k) {
    if (weights[k] == 0) continue;
    kept.push_back(k);
    candidates_.push_back(tried[k]);
    models_.push_back(std::move(models[k]));
  }
  weights_ = weights(kept);
}

Ensemble::Ensemble(Reader& reader) : observed_(reader.vector()), weights_(reader.vector()) {
  for (Index left = reader.length(); left > 0; --left) models_.push_back(read_model(reader));
}

void Ensemble::write(Writer& writer) const {
  writer.matrix(observed_);
  writer.matrix(weights_);
  writer.number(static_cast<double>(models_.size()));
  for (const auto& model : models_) model->write(writer);
}

std::unique_ptr<OutputModel> Ensemble::fit(Candidate& candidate, Index fold, Random random,
                                           ThreadPool& pool) const {
  const auto rows = split_rows(candidate.rows, fold, [&](Index i) {
                      return i < near_ ? i % kFolds : kFolds;
                    }).training;
  return candidate.fitter(
      {rows_of(all_.parameters, rows), rows_of(all_.outputs, rows), all_.thorough},
      candidate.shapes, random, pool);
}

void Ensemble::fit_other_folds(Random random, ThreadPool& pool) {
  const Index count = weights_.size();
  models_.resize(kFolds * count);
  pool.for_each(static_cast<int>((kFolds - 1) * count), [&](int k, int /*worker*/) {
    models_[count + k] = fit(candidates_[k % count], 1 + k / count, random.fork(k), pool);
  });
}

// In an arithmetic mean, the heaviest-tailed model would override the others.
Vector Ensemble::log_density(Index fold, const Matrix& parameters, const Matrix& outputs) const {
  Vector logs = Vector::Zero(parameters.rows());
  for (Index k = 0; k < weights_.size(); ++k)
    logs += weights_[k] * models_[fold * weights_.size() + k]->log_density(parameters, outputs);
  return logs;
}

Vector Ensemble::log_at(const Matrix& parameters) const {
  const Index folds = static_cast<Index>(models_.size()) / weights_.size();
  const Matrix outputs = observed_.transpose().replicate(parameters.rows(), 1);
  Vector logs = Vector::Zero(parameters.rows());
  for (Index fold = 0; fold < folds; ++fold) logs += log_density(fold, parameters, outputs);
  return logs / static_cast<double>(folds);
}

Ensemble::Rivals Ensemble::rivals_of(Index row, Index group) const {
  const Index fold = row % kFolds;
  const Index count = (near_ - fold + kFolds - 1) / kFolds;
  const Index size = std::min(group, count);
  const Index first = std::min(row / kFolds / size * size, count - size);
  Matrix parameters = all_.parameters(Eigen::seqN(first * kFolds + fold, size, kFolds), Eigen::all);
  Eigen::ArrayXd logs = log_density(fold, parameters, all_.outputs.row(row).replicate(size, 1));
  logs -= logs.maxCoeff();
  return {std::move(parameters), logs - std::log(logs.exp().sum()), row / kFolds - first};
}

Vector Ensemble::log_densities() const {
  Vector logs(near_);
  for (Index fold = 0; fold < kFolds; ++fold) {
    const auto rows = Eigen::seq(fold, near_ - 1, kFolds);
    logs(rows) =
        log_density(fold, all_.parameters(rows, Eigen::all), all_.outputs(rows, Eigen::all));
  }
  return logs;
}

// No noise has more entropy than independent Gaussians of the same variances. So a model that
// predicts worse than those Gaussians is mistaking some of the parameters' effect for noise.
double Ensemble::shortfall(const Vector& log_densities) const {
  // Neighbours come closest first, and the closest few may see what the others take for noise.
  constexpr std::size_t kClosest = 8;
  const auto pairs = replicate_pairs(all_.parameters.topRows(near_));
  Vector squares = Vector::Zero(all_.outputs.cols());
  double cross_entropy = 0;
  double most = 0;
  for (std::size_t k = 1; k <= pairs.size(); ++k) {
    const auto [first, second] = pairs[k - 1];
    squares += (all_.outputs.row(first) - all_.outputs.row(second)).cwiseAbs2();
    cross_entropy -= (log_densities[first] + log_densities[second]) / 2;
    const bool replicates = all_.parameters.row(first) == all_.parameters.row(second);
    if (k < pairs.size() && (k != kClosest || replicates)) continue;
    const auto count = static_cast<double>(k);
    const double most_entropy = (1 + (kPi / count * squares.array()).log()).sum() / 2;
    const double error = std::sqrt(static_cast<double>(squares.size()) / count);
    most = std::max(most, cross_entropy / count - most_entropy - 2 * error);
  }
  return most;
}

}  // namespace pfcore
