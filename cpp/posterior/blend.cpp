#include "posterior/blend.hpp"

#include "base/statistics.hpp"

namespace pfcore {

static Eigen::ArrayXd chances_of(const Eigen::ArrayXd& logs) {
  const Eigen::ArrayXd chances = (logs - logs.maxCoeff()).exp();
  return chances / chances.sum();
}

// By exponentiated gradients. The score is concave in the weights.
static Vector best_weights(const std::vector<Ensemble>& parts, ThreadPool& pool) {
  constexpr Index kGroup = 50;
  // In nats. One wild simulation must not decide.
  constexpr double kLeastLog = -12;
  constexpr double kSlight = 0.3;
  const auto count = static_cast<Index>(parts.size());
  Vector weights = Vector::Ones(count) / static_cast<double>(count);
  if (count == 1) return weights;
  // For each held-out simulation, each part's log chances of its rivals, less that of its own.
  std::vector<Matrix> odds(
      std::min<Index>(parts[0].near() / Ensemble::kFolds, parts[0].thorough() ? 400 : 100));
  pool.for_each(static_cast<int>(odds.size()), [&](int i, int /*worker*/) {
    for (Index k = 0; k < count; ++k) {
      const Ensemble::Rivals rivals = parts[k].rivals_of(i * Ensemble::kFolds, kGroup);
      const Eigen::ArrayXd logs = rivals.log_chances.max(kLeastLog);
      odds[i].conservativeResize(logs.size(), count);
      odds[i].col(k) = logs - logs[rivals.own];
    }
  });
  for (int step = 0; step < 40; ++step) {
    Vector slope = Vector::Zero(count);
    for (const Matrix& each : odds)
      slope -= matmul(each.transpose(), chances_of(matmul(each, weights)).matrix());
    weights =
        chances_of(weights.array().log() + 2 * slope.array() / static_cast<double>(odds.size()));
  }
  weights = (weights.array() < kSlight * weights.maxCoeff()).select(0, weights);
  return weights / weights.sum();
}

Blend::Blend(std::vector<Ensemble> parts, ThreadPool& pool) : weights_(best_weights(parts, pool)) {
  for (Index k = 0; k < weights_.size(); ++k) {
    if (weights_[k] > 0) parts_.emplace_back(weights_[k], std::move(parts[k]));
  }
}

Blend::Blend(Reader& reader) : weights_(reader.vector()) {
  for (const double weight : weights_) {
    if (weight > 0) parts_.emplace_back(weight, Ensemble(reader));
  }
}

void Blend::write(Writer& writer) const {
  writer.matrix(weights_);
  for (const auto& [weight, part] : parts_) part.write(writer);
}

void Blend::fit_other_folds(Random random, ThreadPool& pool) {
  for (auto& [weight, part] : parts_) part.fit_other_folds(random, pool);
}

Vector Blend::log_at(const Matrix& parameters) const {
  Vector logs = Vector::Zero(parameters.rows());
  for (const auto& [weight, part] : parts_) logs += weight * part.log_at(parameters);
  return logs;
}

Checks Blend::checks(std::vector<int> nearest, ThreadPool& pool) const {
  constexpr Index kMostTested = 600;
  constexpr std::size_t kMostNeighbours = 100;
  const Ensemble& first = parts_[0].second;
  // The mass below a simulation's own in each parameter, and then the mass that is likelier.
  const auto ranks_of = [&](const std::vector<int>& rows, Index group) {
    Matrix ranks(rows.size(), first.rivals_of(0, 1).parameters.cols() + 1);
    pool.for_each(static_cast<int>(rows.size()), [&](int i, int /*worker*/) {
      auto [parameters, logs, own] = first.rivals_of(rows[i], group);
      logs *= parts_[0].first;
      for (std::size_t k = 1; k < parts_.size(); ++k)
        logs += parts_[k].first * parts_[k].second.rivals_of(rows[i], group).log_chances;
      const Eigen::ArrayXXd keys = side_by_side(parameters, -logs.matrix());
      const Eigen::ArrayXd chances = chances_of(logs);
      Random random(i);
      for (Index k = 0; k < keys.cols(); ++k)
        ranks(i, k) =
            (keys.col(k) < keys(own, k)).select(chances, 0).sum() + random.uniform() * chances[own];
    });
    return ranks;
  };
  Checks checks;
  checks.log_densities.setZero(first.near());
  for (const auto& [weight, part] : parts_) {
    const Vector logs = part.log_densities();
    checks.log_densities += weight * logs;
    checks.shortfall += weight * part.shortfall(logs);
  }
  checks.tested = std::min(first.near(), kMostTested);
  checks.missed =
      (ranks_of(ranking(Vector::LinSpaced(checks.tested, 0, 1)), 25).rightCols(1).array() > 0.9)
          .count();
  nearest.resize(std::min(kMostNeighbours, nearest.size() / 2));
  const Matrix ranks = ranks_of(nearest, 200);
  checks.nearby_ranks = ranks.leftCols(ranks.cols() - 1);
  return checks;
}

}  // namespace pfcore
