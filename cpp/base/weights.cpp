#include "base/weights.hpp"

#include <cmath>

namespace pfcore {

Vector gaussian_weights(const Vector& values, double noise) {
  // The best particle's log weight is 0, so the sum is at least 1 however far the others trail.
  const double least = values.minCoeff();
  const Vector weights = values.unaryExpr([&](double value) {
    const double log_weight = value == least ? 0 : -square((value - least) / noise) / 2;
    return std::exp(log_weight);
  });
  return weights / weights.sum();
}

Vector ranking_weights(const Vector& values) {
  const std::vector<int> order = ranking(values);
  Vector weights = Vector::Zero(values.size());
  const Index half = (values.size() + 1) / 2;
  for (Index rank = 0; rank < half && (rank == 0 || values[order[rank]] < kInfinity); ++rank) {
    weights[order[rank]] = static_cast<double>(half - rank);
  }
  return weights / weights.sum();
}

}  // namespace pfcore
