#include "maxent/table_measure.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/linalg.hpp"

namespace pfcore {

double least_log_weight(const Vector& log_weights) {
  return (log_weights.array() > -kInfinity).select(log_weights, kInfinity).minCoeff();
}

TableMeasure::TableMeasure(Matrix potentials, Vector log_weights)
    : PointMeasure(std::move(log_weights)), potentials_(std::move(potentials)) {
  require(potentials_.size() > 0 && potentials_.rows() == this->log_weights().size(),
          "there must be one weight for each point");
}

Vector TableMeasure::energies(const Vector& alpha, ThreadPool& /*pool*/) {
  return matmul(potentials_, alpha);
}

Vector TableMeasure::sums(const Vector& weights, ThreadPool& /*pool*/) {
  return matmul(potentials_.transpose(), weights);
}

Vector TableMeasure::variances(ThreadPool& pool) {
  Vector result = moments(pool);
  for (Index k = 0; k < result.size(); ++k) {
    result[k] = ((potentials_.col(k).array() - result[k]).square() * shares().array()).sum();
  }
  return result;
}

Matrix TableMeasure::products(const Vector& weights, const Vector& centre, ThreadPool& pool) {
  constexpr Index kBlockRows = Accumulator::kCapacity * kChains;
  Accumulator accumulator(static_cast<int>(centre.size()));
  accumulator.reset(kernels_.full, centre);
  const Block block = accumulator.block(Accumulator::kCapacity);
  Eigen::Map<Matrix> rows(static_cast<double*>(block.values), kBlockRows, centre.size());
  for (Index first = 0; first < weights.size(); first += kBlockRows) {
    pool.poll();
    const Index count = std::min(kBlockRows, weights.size() - first);
    const Eigen::ArrayXd roots = weights.segment(first, count).array().sqrt();
    for (Index k = 0; k < centre.size(); ++k) {
      rows.col(k).head(count) =
          (potentials_.col(k).segment(first, count).array() - centre[k]) * roots;
    }
    rows.bottomRows(kBlockRows - count).setZero();
    accumulator.add_products(block);
  }
  return accumulator.products();
}

// Where it is cheap, the potentials are orthogonalised under the present weights. The Hessian is
// then the identity, and high powers lose half as many digits as they would in their covariance.
Vector TableMeasure::newton_step(const Vector& gradient, const Penalty& penalty, const Box& limits,
                                 ThreadPool& pool) {
  constexpr Index kMostEntries = 50'000;
  if (penalty.empty() && potentials_.size() <= kMostEntries) {
    const Matrix centred = potentials_.rowwise() - moments(pool).transpose();
    Vector step =
        cholesky_solve(gram_factor(shares().cwiseSqrt().asDiagonal() * centred), -gradient);
    if (step.allFinite() && limits.contains(step)) return step;
  }
  return Measure::newton_step(gradient, penalty, limits, pool);
}

}  // namespace pfcore
