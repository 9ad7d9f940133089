// Ising couplings and blocks of spins in the single-precision, padded layout that the kernels take.
#pragma once

#include "families/ising/ising.hpp"
#include "kernels/dispatch.hpp"

namespace pfcore {

inline int padded_spins(int spins) {
  return (spins + kBlockRowMultiple) / kBlockRowMultiple * kBlockRowMultiple;
}

class CouplingTable {
 public:
  /// A `triangular` table counts each pair once, so that spins . fields is the energy.
  CouplingTable(const Vector& alpha, int spins, bool triangular)
      : spins_(spins),
        triangular_(triangular),
        values_(Eigen::MatrixXf::Zero(padded_spins(spins), padded_spins(spins))) {
    values_.topLeftCorner(spins + 1, spins + 1) = pair_matrix(alpha, spins).cast<float>();
    for (int j = 0; triangular && j <= spins; ++j) values_.col(j).head(j).setZero();
  }

  Couplings view() const { return {values_.data(), spins_, static_cast<int>(values_.rows())}; }
  bool triangular() const { return triangular_; }
  auto column(int spin) const { return values_.col(spin).head(spins_ + 1); }

 private:
  int spins_;
  bool triangular_;
  Eigen::MatrixXf values_;
};

/// Floats with a row for each draw and a column for each spin, spin 0 included.
class SpinBlock {
 public:
  SpinBlock(int spins, int rounds)
      : buffer_(sizeof(float) * padded_spins(spins) * rounds * kChains),
        spins_(spins),
        rounds_(rounds) {}

  Block block() { return {buffer_.data(), spins_ + 1, rounds_}; }
  Eigen::Map<Eigen::ArrayXXf> values() {
    return {static_cast<float*>(buffer_.data()), Index{rounds_} * kChains, spins_ + 1};
  }

  /// Sets this block to the local field on each of `spins`.
  void set_fields(const SpinKernels& kernels, const CouplingTable& couplings, SpinBlock& spins) {
    kernels.fields(couplings.view(), couplings.triangular(), spins.block(), buffer_.data());
  }

  /// For each draw, the sum over the spins of this block times the other.
  Eigen::ArrayXf dot(SpinBlock& other) {
    Eigen::ArrayXf sum = Eigen::ArrayXf::Zero(values().rows());
    for (int spin = 0; spin <= spins_; ++spin) sum += values().col(spin) * other.values().col(spin);
    return sum;
  }

 private:
  AlignedBuffer buffer_;
  int spins_;
  int rounds_;
};

}  // namespace pfcore
