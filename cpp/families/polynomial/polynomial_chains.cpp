#include "families/polynomial/polynomial_chains.hpp"

#include <algorithm>
#include <cmath>

namespace pfcore {

PolynomialChains::PolynomialChains(const PolynomialProgram& program, const KernelSet& kernels)
    : TunedChains(program.family().dim()),
      program_(program),
      kernel_set_(kernels),
      kernels_(&kernels.full),
      scratch_(program.scratch_bytes()),
      alpha_(program.family().size()),
      per_variable_(x_.cols()) {}

void PolynomialChains::restart(const Vector& alpha, const Vector& warm_start, Random random) {
  alpha_ = alpha;
  for (std::uint32_t& word : bits_) word = static_cast<std::uint32_t>(random.bits() >> 32U);
  place(warm_start, random);
  retuned();
}

// Starts spread as far as the modes can lie, by a root bound on each variable's pure powers.
void PolynomialChains::scatter(Random& random) {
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

void PolynomialChains::retuned() {
  per_variable_ = x_.cwiseAbs().colwise().maxCoeff();
  const bool single = program_.fits_single_precision(alpha_, per_variable_, tuner_.steps());
  kernels_ = single ? &kernel_set_.single : &kernel_set_.full;
}

void PolynomialChains::sweep(int rounds, double* draws, double* accepted) {
  kernels_->sweep(program_.view(), alpha_.data(), tuner_.view(),
                  {x_.data(), bits_.data(), accepted}, rounds, draws, scratch());
}

void PolynomialChains::potentials(const double* draws, const Vector& shift, const Block& block) {
  Program leading = program_.view();
  leading.size = block.size;
  kernels_->potentials(leading, draws, shift.data(), block, scratch());
}

void PolynomialChains::controls(const double* draws, const Block& block) {
  Program leading = program_.view();
  leading.size = block.size;
  kernels_->controls(leading, alpha_.data(), draws, block, scratch());
}

}  // namespace pfcore
