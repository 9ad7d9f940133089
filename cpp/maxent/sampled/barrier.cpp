#include "maxent/sampled/barrier.hpp"

#include <algorithm>
#include <cmath>

namespace pfcore {
namespace {

/// Slacks are floored at this, since the draws already account for a mode with much mass.
constexpr double kLeastSlack = 10;

}  // namespace

Barrier::Barrier(const Target& target, const Basins& points, const Vector& alpha, const Bulk& bulk,
                 ThreadPool& pool)
    : moments_(bulk.moments) {
  if (points.empty()) return;
  potentials_ = target.measure_on(points_of(points));
  slacks_ = potentials_->energies(alpha, pool) - potentials_->log_weights();
  for (Index k = 0; k < size(); ++k)
    slacks_[k] = std::max(slacks_[k] + bulk.log_z - points[k].log_volume, kLeastSlack);
}

Basins Barrier::points_for(const Iterate& iterate, const Target& target, double log_z) {
  Basins points;
  const auto add = [&](const Vector& x, const Basin& near) {
    points.emplace_back().x = x;
    points.back().log_volume = near.log_volume;
  };
  for (const Basins& search : iterate.searches) {
    for (const Basin& each : search) add(each.x, each);
  }
  const Matrix identity = Matrix::Identity(target.dim(), target.dim());
  // Basins come lowest first, and the later ones are not worth their cost in the Hessian.
  const std::size_t most = points.size() + 8 * static_cast<std::size_t>(target.size());
  for (const Basin& each : iterate.basins) {
    if (points.size() >= most) break;
    // The offsets reach to where the slack is a few times the low point's own.
    const double slack = std::max(each.energy + log_z - each.log_volume, kLeastSlack / 2);
    const Matrix offsets =
        std::sqrt(3 * slack) * each.root.triangularView<Eigen::Lower>().transpose().solve(identity);
    for (Index k = 0; k < target.dim(); ++k) {
      if (each.inward[k] != 0 || k == each.held_axis) continue;
      add(target.real_support()->clamp(each.x - offsets.col(k)), each);
      add(target.real_support()->clamp(each.x + offsets.col(k)), each);
    }
  }
  return points;
}

Vector Barrier::gradient(ThreadPool& pool) const {
  const Vector weights = slacks_.cwiseInverse() / static_cast<double>(size());
  return weights.sum() * moments_ - potentials_->sums(weights, pool);
}

Matrix Barrier::hessian(ThreadPool& pool) const {
  const Vector weights = slacks_.cwiseInverse().cwiseAbs2() / static_cast<double>(size());
  return potentials_->products(weights, moments_, pool);
}

Vector Barrier::changes(const Vector& step, ThreadPool& pool) const {
  if (size() == 0) return {};
  return (potentials_->energies(step, pool).array() - step.dot(moments_)) / slacks_.array();
}

}  // namespace pfcore
