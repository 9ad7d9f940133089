#include "maxent/chains/tempering.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace pfcore {
namespace {

constexpr std::size_t kMostReplicas = 100;

/// The largest rise in beta, up to `room`, that keeps 60% of these states' effective sample size.
double next_rise(const Vector& energy, double room) {
  const Eigen::ArrayXd excess = (energy.array() - energy.minCoeff()).min(1e300);
  double rise = room;
  for (int shrink = 0; shrink < 2000; ++shrink, rise *= 0.8) {
    const Eigen::ArrayXd weights = (-rise * excess).exp();
    if (square(weights.sum()) >= 0.6 * kChains * weights.square().sum()) break;
  }
  return rise;
}

}  // namespace

Tempering::Tempering(const Target& target, const Vector& alpha, double most_cost, Random random,
                     ThreadPool& pool)
    : random_(random) {
  place_replicas(target, alpha, pool);
  restart_bridges();
  burn_in(most_cost / target.cost_per_sweep(), pool);
  if (!moves_are_slow()) rounds_between_exchanges_ = 8 * static_cast<int>(replicas_.size());
  restart_bridges();
}

void Tempering::place_replicas(const Target& target, const Vector& alpha, ThreadPool& pool) {
  double beta = 0;
  while (true) {
    std::unique_ptr<Replica> replica = target.make_replica();
    replica->start(alpha, beta, replicas_.empty() ? nullptr : replicas_.back().get(),
                   random_.fork(replicas_.size()), pool);
    replica->excess_energy(energies_.emplace_back(kChains));
    replicas_.push_back(std::move(replica));
    betas_.push_back(beta);
    sweeps_ += 30;
    if (beta == 1) break;
    const double rise =
        replicas_.size() < kMostReplicas ? next_rise(energies_.back(), 1 - beta) : 1;
    beta = rise >= 1 - beta ? 1 : beta + rise;
  }
  renewed_.setConstant(kChains, static_cast<Index>(replicas_.size()), false);
}

// The modes have their right weights once the lanes have each carried about three states from the
// reference to the target.
void Tempering::burn_in(double most_sweeps, ThreadPool& pool) {
  const auto replicas = static_cast<double>(replicas_.size());
  const auto most =
      static_cast<Index>(std::min(100 * replicas, most_sweeps / (replicas * kChains)));
  while (renewals_ < 3 * kChains && exchanges_ < most) {
    pool.poll();
    exchange();
  }
}

bool Tempering::moves_are_slow() {
  constexpr int kTrialRounds = 24;
  const Matrix& x = coldest().positions();
  const Matrix before = x.rowwise() - x.colwise().mean();
  coldest().advance(kTrialRounds, nullptr);
  const Matrix after = x.rowwise() - x.colwise().mean();
  const Eigen::ArrayXd memory = before.cwiseProduct(after).colwise().sum();
  const Eigen::ArrayXd sizes = before.colwise().norm().cwiseProduct(after.colwise().norm());
  return (memory > 0.55 * sizes).any();
}

Tempering::PerLane Tempering::exponentials(PerLane logs) const {
  logs = logs.min(0.0);
  kernels_.exponentiate(logs.data(), kChains);
  return logs;
}

void Tempering::restart_bridges() {
  const auto pairs = static_cast<Index>(replicas_.size()) - 1;
  from_hotter_.setZero(kChains, pairs);
  from_colder_.setZero(kChains, pairs);
  typical_energy_.resize(pairs);
  for (Index pair = 0; pair < pairs; ++pair) typical_energy_[pair] = energies_[pair + 1].mean();
  exchanges_ = 0;
}

void Tempering::advance(int rounds, double* draws) {
  if (rounds_between_exchanges_ == 1) {
    const Index per_round = coldest().positions().size();
    for (int round = 0; round < rounds; ++round)
      exchange(draws ? draws + round * per_round : nullptr);
    return;
  }
  coldest().advance(rounds, draws);
  sweeps_ += rounds;
  rounds_since_exchange_ += rounds;
  if (rounds_since_exchange_ < rounds_between_exchanges_) return;
  rounds_since_exchange_ = 0;
  exchange();
}

void Tempering::exchange(double* draw) {
  for (std::size_t k = 0; k < replicas_.size(); ++k) {
    replicas_[k]->advance(1, k + 1 == replicas_.size() ? draw : nullptr);
    replicas_[k]->excess_energy(energies_[k]);
  }
  for (Index pair = 0; pair < typical_energy_.size(); ++pair) {
    const double half = (betas_[pair + 1] - betas_[pair]) / 2;
    // All weights share a factor, which cancels, that keeps their logs below zero.
    const auto weights = [&](const Vector& energy, double rate) {
      return exponentials((rate * (energy.array() - typical_energy_[pair]) - 50).max(-99.0));
    };
    from_hotter_.col(pair) += weights(energies_[pair], -half);
    from_colder_.col(pair) += weights(energies_[pair + 1], half);
  }
  for (std::size_t k = exchanges_ % 2; k + 1 < replicas_.size(); k += 2) swap_between(k);
  renewed_.col(0).setConstant(true);
  renewals_ += renewed_.rightCols(1).count();
  renewed_.rightCols(1).setConstant(false);
  ++exchanges_;
  sweeps_ += 2.0 * static_cast<double>(replicas_.size());
}

void Tempering::swap_between(std::size_t hotter) {
  const std::size_t colder = hotter + 1;
  Matrix& hot = replicas_[hotter]->positions();
  Matrix& cold = replicas_[colder]->positions();
  const double rise = betas_[colder] - betas_[hotter];
  const PerLane chances = exponentials(rise * (energies_[colder] - energies_[hotter]).array());
  for (int lane = 0; lane < kChains; ++lane) {
    if (!(random_.uniform() < chances[lane])) continue;
    hot.row(lane).swap(cold.row(lane));
    std::swap(renewed_(lane, hotter), renewed_(lane, colder));
  }
}

// Bridge sampling for each pair.
Vector Tempering::log_ratios() const {
  Vector logs = Vector::Zero(size());
  for (Index pair = 0; pair < typical_energy_.size(); ++pair) {
    logs[pair + 1] = logs[pair] +
                     std::log(from_hotter_.col(pair).mean() / from_colder_.col(pair).mean()) -
                     (betas_[pair + 1] - betas_[pair]) * typical_energy_[pair];
  }
  return logs;
}

// By the delta method, across the lanes.
double Tempering::log_ratio_variance() const {
  Eigen::ArrayXd effect = Eigen::ArrayXd::Zero(kChains);
  for (Index pair = 0; pair < typical_energy_.size(); ++pair) {
    effect += from_hotter_.col(pair) / from_hotter_.col(pair).mean() -
              from_colder_.col(pair) / from_colder_.col(pair).mean();
  }
  return effect.square().sum() / (kChains * (kChains - 1));
}

}  // namespace pfcore
