#include "maxent/sampled/importance.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace pfcore {

ImportanceRuns::ImportanceRuns(const Target& target, Vector alpha, ProposalMixture mixture,
                               Index count, Random random, ThreadPool& pool)
    : target_(target),
      alpha_(std::move(alpha)),
      mixture_(std::move(mixture)),
      random_(random),
      pool_(pool),
      lanes_(kLanes, {Vector::Zero(target.size())}),
      first_((count + kLanes - 1) / kLanes),
      each_(first_) {
  pool_.for_each(kLanes, [&](int index, int /*worker*/) {
    add(lanes_[index], first_, 1, random_.fork(index).fork(0));
  });
  first_log_z_ = sample().log_z;
}

void ImportanceRuns::add(Lane& lane, Index count, double growth, Random random) const {
  const Matrix points = mixture_.draw(count, random.fork(0));
  if (points.rows() == 0) return;
  ThreadPool alone;
  const std::unique_ptr<PointMeasure> measure = target_.measure_on(points);
  measure->set_log_weights(measure->log_weights() - mixture_.log_density(points));
  const double log_mass = measure->tilt(alpha_, alone);
  if (!std::isfinite(log_mass)) return;
  const Vector& shares = measure->shares();
  lane.log_mass = log_sum(lane.log_mass, log_mass);
  lane.moments += std::exp(log_mass - lane.log_mass) * (measure->moments(alone) - lane.moments);
  lane.largest_log_weight =
      std::max(lane.largest_log_weight, log_mass + std::log(shares.maxCoeff()));

  // A later draw of weight w stays with the chance (w - 1) / growth.
  const double unit = std::exp(log_mass - first_log_z_);
  for (Index row = 0; row < points.rows(); ++row) {
    const double until = growth == 1 ? kInfinity : (unit * shares[row] - 1) / random.uniform();
    if (!(until >= growth)) continue;
    lane.kept.emplace_back(points.row(row));
    lane.stays_until.push_back(until);
  }
}

void ImportanceRuns::draw(double count) {
  constexpr Index kAtOnce = 2048;
  const Index wanted = std::max(each_, static_cast<Index>(std::ceil(count / kLanes)));
  const double growth = static_cast<double>(wanted) / static_cast<double>(first_);
  pool_.for_each(kLanes, [&](int index, int /*worker*/) {
    for (Index done = each_; done < wanted; done += kAtOnce) {
      pool_.poll();
      add(lanes_[index], std::min(kAtOnce, wanted - done), growth, random_.fork(index).fork(done));
    }
  });
  each_ = wanted;
}

Draws ImportanceRuns::draws() const {
  const double growth = static_cast<double>(each_) / static_cast<double>(first_);
  std::vector<const Vector*> kept;
  for (const Lane& lane : lanes_) {
    for (std::size_t k = 0; k < lane.kept.size(); ++k) {
      if (lane.stays_until[k] >= growth) kept.push_back(&lane.kept[k]);
    }
  }
  Matrix points(kept.size(), target_.dim());
  for (Index row = 0; row < points.rows(); ++row) points.row(row) = *kept[row];
  if (growth == 1) return mixture_.as_draws(std::move(points), first_ * kLanes);

  const auto log_intensity = [mixture = mixture_, alpha = alpha_, log_z = first_log_z_, growth,
                              first = static_cast<double>(first_ * kLanes)](
                                 const Matrix& at, PointMeasure& potentials, const Vector& log_base,
                                 ThreadPool& pool) {
    const Vector log_mixture = mixture.log_density(at).cwiseMax(-1e100);
    const Vector log_weights = log_base - potentials.energies(alpha, pool) - log_mixture;
    const Eigen::ArrayXd chances =
        (((log_weights.array() - log_z).max(-1.0).min(100.0).exp() - 1) / growth).max(0.0).min(1.0);
    return Vector(log_mixture.array() + (first * (1 + (growth - 1) * chances)).log());
  };
  return {std::move(points), log_intensity, mixture_.cost_per_point() + target_.cost_per_point()};
}

Sample ImportanceRuns::sample() const {
  Vector shares(kLanes);
  Matrix means(kLanes, target_.size());
  for (Index k = 0; k < kLanes; ++k) {
    shares[k] = lanes_[k].log_mass;
    means.row(k) = lanes_[k].moments;
  }
  Sample sample;
  sample.count = static_cast<double>(each_ * kLanes);
  sample.log_z = normalise_masses(shares, kernels_for()) - std::log(sample.count);
  sample.log_z_error = (shares.array() - 1.0 / kLanes).matrix().norm();
  sample.moments = matmul(means.transpose(), shares);
  sample.noise = shares.asDiagonal() * (means.rowwise() - sample.moments.transpose());
  sample.cost = sample.count *
                (mixture_.cost_per_point() + 2 * target_.cost_per_point() + 10 * target_.dim());
  return sample;
}

Vector ImportanceRuns::unseen_shares(const Matrix& points) const {
  double largest = -kInfinity;
  for (const Lane& lane : lanes_) largest = std::max(largest, lane.largest_log_weight);
  const std::unique_ptr<PointMeasure> measure = target_.measure_on(points);
  const Vector log_weights =
      measure->log_weights() - measure->energies(alpha_, pool_) - mixture_.log_density(points);
  return (log_weights.array() > largest).select(1 - (largest - log_weights.array()).exp(), 0);
}

}  // namespace pfcore
