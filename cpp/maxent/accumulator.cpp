#include "maxent/accumulator.hpp"

#include <algorithm>
#include <cmath>

namespace pfcore {
namespace {

constexpr int kRoundsPerFlush = 256;

std::size_t padded(int size) { return static_cast<std::size_t>(size) + kBlockRowMultiple; }

}  // namespace

Accumulator::Accumulator(int size)
    : size_(size),
      values_(padded(size) * kCapacity * kChains * sizeof(double)),
      partial_(padded(size) * padded(size) / 2 * 64),
      shift_(size),
      chain_sums_(kChains, size),
      products_(size, size) {}

void Accumulator::reset(const Kernels& kernels, const Vector& shift) {
  flush();  // An interrupted run leaves products behind.
  kernels_ = &kernels;
  shift_ = shift;
  chain_sums_.setZero();
  products_.setZero();
  rounds_ = 0;
}

void Accumulator::add(const Block& block) {
  kernels_->add_sums(block, chain_sums_.data());
  rounds_ += block.rounds;
  add_products(block);
}

void Accumulator::add_products(const Block& block) {
  kernels_->add_products(block, partial_.data());
  count_products(block.rounds);
}

void Accumulator::add_cross_products(const SpinKernels& kernels, const Block& left,
                                     const void* right) {
  kernels.add_cross_products(left, right, partial_.data());
  count_products(left.rounds);
}

void Accumulator::count_products(int rounds) {
  unflushed_rounds_ += rounds;
  if (unflushed_rounds_ >= kRoundsPerFlush) flush();
}

void Accumulator::flush() {
  if (unflushed_rounds_ > 0) kernels_->flush_products(size_, partial_.data(), products_.data());
  unflushed_rounds_ = 0;
}

Matrix Accumulator::products() {
  flush();
  return products_.selfadjointView<Eigen::Lower>();
}

void Accumulator::finish(Estimate& estimate) {
  flush();
  const auto rounds = static_cast<double>(rounds_);
  const double draws = rounds * kChains;
  Vector& mean = estimate.moments;
  mean = chain_sums_.colwise().sum().transpose() / draws;
  estimate.covariance.resize(size_, size_);
  estimate.standard_error.resize(size_);
  estimate.r_hat = 1;
  for (int j = 0; j < size_; ++j) {
    for (int i = j; i < size_; ++i) {
      estimate.covariance(i, j) = estimate.covariance(j, i) =
          products_(i, j) / draws - mean[i] * mean[j];
    }
    const double scatter = (chain_sums_.col(j).array() / rounds - mean[j]).square().sum();
    estimate.standard_error[j] = std::sqrt(scatter / (kChains * (kChains - 1)));
    const double total = estimate.covariance(j, j);
    if (rounds_ > 1 && total > 0) {
      const double within = std::max(total - scatter / kChains, 1e-12 * total);
      estimate.r_hat = std::max(estimate.r_hat, std::sqrt(total / within * (1 - 1 / rounds)));
    }
  }
  mean += shift_;
}

}  // namespace pfcore
