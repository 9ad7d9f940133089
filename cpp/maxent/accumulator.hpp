// Running means, covariance and standard errors of potentials that arrive in blocks.
#pragma once

#include "kernels/dispatch.hpp"
#include "maxent/estimate.hpp"

namespace pfcore {

/// Blocks are centred on a rough mean and their sums move into doubles every few blocks, so floats
/// lose nothing to long runs. The chains are independent, so the scatter of their means gives a
/// standard error that includes autocorrelation. Memory is O(size^2) for any number of draws.
class Accumulator {
 public:
  explicit Accumulator(int size);

  /// The most rounds in a block.
  static constexpr int kCapacity = 8;

  void reset(const Kernels& kernels, const Vector& shift);

  /// Room for the next block, which the caller fills and passes to `add`.
  Block block(int rounds) { return {values_.data(), size_, rounds}; }
  void add(const Block& block);

  /// For callers that centre and weight their own blocks.
  void add_products(const Block& block);
  /// Adds the product of row i of `left` and row j of `right`, for j <= i. Floats only.
  void add_cross_products(const SpinKernels& kernels, const Block& left, const void* right);
  Matrix products();

  void finish(Estimate& estimate);

 private:
  void count_products(int rounds);
  void flush();

  int size_;
  const Kernels* kernels_ = nullptr;
  AlignedBuffer values_;
  AlignedBuffer partial_;
  Vector shift_;
  Matrix chain_sums_;
  Matrix products_;
  Index rounds_ = 0;
  int unflushed_rounds_ = 0;
};

}  // namespace pfcore
