#include "estimator/chains.hpp"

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

Chains::Chains(const PolynomialProgram& program, const KernelSet& kernels)
    : program_(program),
      kernel_set_(kernels),
      kernels_(&kernels.full),
      tuner_(program.family().dim()),
      scratch_(program.scratch_bytes()),
      alpha_(program.family().size()),
      x_(kChains, program.family().dim()),
      window_start_(x_.rows(), x_.cols()),
      per_variable_(x_.cols()) {}

void Chains::start(const Vector& alpha, const Vector& warm_start, Random random) {
  alpha_ = alpha;
  for (std::uint32_t& word : bits_) word = static_cast<std::uint32_t>(random.bits() >> 32U);
  if (warm_start.size() == warm_start_size(static_cast<int>(x_.cols()))) {
    x_.reshaped() = warm_start.head(x_.size());
    tuner_.reset(x_, warm_start.tail(x_.cols()));
  } else {
    scatter(random);
  }
  choose_precision();
}

void Chains::save(Vector& warm_start) const {
  warm_start.resize(warm_start_size(static_cast<int>(x_.cols())));
  warm_start << x_.reshaped(), tuner_.steps();
}

// The widest scale at which a pure power of a variable reaches 1 bounds where its modes can be.
void Chains::scatter(Random& random) {
  const Polynomial& family = program_.family();
  for (int axis = 0; axis < family.dim(); ++axis) {
    int degree = 0;
    double leading = 1;
    const auto pure_power = [&](int term) {
      const int power = family.exponents()(term, axis);
      return alpha_[term] != 0 && power == family.exponents().row(term).sum() ? power : 0;
    };
    for (int term = 0; term < family.size(); ++term) {
      if (pure_power(term) <= degree) continue;
      degree = pure_power(term);
      leading = std::abs(alpha_[term]);
    }
    double reach = 2 * std::pow(leading, -1.0 / std::max(degree, 1));
    for (int term = 0; term < family.size(); ++term) {
      const int power = pure_power(term);
      if (power == 0 || power == degree || (power % 2 == 0 && alpha_[term] > 0)) continue;
      reach = std::max(reach, std::pow(std::abs(alpha_[term]) / leading, 1.0 / (degree - power)));
    }
    double lower = family.support().lower[axis];
    double upper = family.support().upper[axis];
    if (std::isinf(lower)) lower = std::min(upper, 0.0) - reach;
    if (std::isinf(upper)) upper = std::max(family.support().lower[axis], 0.0) + reach;
    for (double& x : x_.col(axis)) x = lower + (upper - lower) * (0.001 + 0.998 * random.uniform());
    per_variable_[axis] = (upper - lower) / 4;
  }
  tuner_.reset(x_, per_variable_);
}

void Chains::choose_precision() {
  per_variable_ = x_.cwiseAbs().colwise().maxCoeff();
  const bool single = program_.fits_single_precision(alpha_, per_variable_, tuner_.steps());
  kernels_ = single ? &kernel_set_.single : &kernel_set_.full;
}

void Chains::burn_in(int max_sweeps, ThreadPool& pool) {
  int window = 4;
  for (int spent = 0; spent < max_sweeps && x_.allFinite();) {
    window_start_ = x_;
    const bool steady = tune(window, pool);
    spent += window;
    if (steady && forgot_window_start()) break;
    // While step lengths are far off, short windows find them soonest.
    if (steady) window = std::max(4, std::min({2 * window, 512, max_sweeps - spent}) / 2 * 2);
  }
  // The test above sees only a gross drift, and the last fit depended on these very positions.
  for (int part = 0; part < window; ++part) {
    pool.poll();
    advance(2, nullptr);
  }
}

bool Chains::tune(int sweeps, ThreadPool& pool) {
  for (int done = 0; done < sweeps; done += 2) {
    pool.poll();
    kernels_->sweep(program_.view(), alpha_.data(), tuner_.view(),
                    {x_.data(), bits_.data(), tuner_.accepted()}, 2, nullptr, scratch());
    if (2 * (done + 2) >= sweeps) tuner_.observe(x_);
  }
  const bool steady = tuner_.adapt(sweeps);
  choose_precision();
  return steady;
}

bool Chains::forgot_window_start() {
  for (Index axis = 0; axis < x_.cols(); ++axis) {
    const double centre = x_.col(axis).mean();
    const PerChain before = window_start_.col(axis).array() - centre;
    const PerChain after = x_.col(axis).array() - centre;
    if (!settled(before, after) || !settled(before.abs(), after.abs())) return false;
  }
  return true;
}

void Chains::advance(int rounds, double* draws) {
  kernels_->sweep(program_.view(), alpha_.data(), tuner_.view(), {x_.data(), bits_.data(), nullptr},
                  rounds, draws, scratch());
}

}  // namespace pfcore
