#include "maxent/chains/tuned_chains.hpp"

#include <algorithm>
#include <cmath>

namespace pfcore {
namespace {

using PerChain = Eigen::Array<double, kChains, 1>;

/// Whether a quantity has the same mean before and after, and little memory of its first value.
bool settled(const PerChain& before, const PerChain& after) {
  const PerChain change = after - before;
  const double scatter = (change - change.mean()).square().mean();
  const double independent =
      (before - before.mean()).square().mean() + (after - after.mean()).square().mean();
  return square(change.mean()) * kChains <= square(3.5) * scatter && scatter >= 0.5 * independent;
}

}  // namespace

TunedChains::TunedChains(int dim) : tuner_(dim), x_(kChains, dim), window_start_(kChains, dim) {}

void TunedChains::place(const Vector& warm_start, Random& random) {
  if (warm_start.size() == warm_start_size(static_cast<int>(x_.cols()))) {
    x_.reshaped() = warm_start.head(x_.size());
    tuner_.reset(x_, warm_start.tail(x_.cols()));
  } else {
    scatter(random);
  }
}

void TunedChains::save(Vector& warm_start) const {
  warm_start.resize(warm_start_size(static_cast<int>(x_.cols())));
  warm_start << x_.reshaped(), tuner_.steps();
}

void TunedChains::burn_in(int max_sweeps, ThreadPool& pool) {
  int window = 4;
  for (int spent = 0; spent < max_sweeps && x_.allFinite();) {
    window_start_ = x_;
    const bool steady = tune(window, pool);
    spent += window;
    if (steady && forgot_window_start()) break;
    // While step lengths are far off, short windows find them soonest.
    if (steady) window = std::max(4, std::min({2 * window, 512, max_sweeps - spent}) / 2 * 2);
  }
  // Run on, since the test above sees only gross drift, and the tuning depended on these positions.
  for (int part = 0; part < window; ++part) {
    pool.poll();
    advance(2, nullptr);
  }
}

bool TunedChains::tune(int sweeps, ThreadPool& pool) {
  for (int done = 0; done < sweeps; done += 2) {
    pool.poll();
    sweep(2, nullptr, tuner_.accepted());
    if (2 * (done + 2) >= sweeps) tuner_.observe(x_);
  }
  const bool steady = tuner_.adapt(sweeps);
  retuned();
  return steady;
}

bool TunedChains::forgot_window_start() {
  for (Index axis = 0; axis < x_.cols(); ++axis) {
    const double centre = x_.col(axis).mean();
    const PerChain before = window_start_.col(axis).array() - centre;
    const PerChain after = x_.col(axis).array() - centre;
    if (!settled(before, after) || !settled(before.abs(), after.abs())) return false;
  }
  return true;
}

}  // namespace pfcore
