// Rows of spins, stored at a byte each, and threaded passes over them a block at a time.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "base/thread_pool.hpp"
#include "families/ising/spin_block.hpp"
#include "maxent/accumulator.hpp"

namespace pfcore {

class SpinRows {
 public:
  static constexpr int kRounds = 4;
  static constexpr Index kBlockRows = Index{kRounds} * kChains;

  /// An entry above zero is +1, and any other is -1.
  explicit SpinRows(const Eigen::Ref<const Matrix>& rows);

  int spins() const { return spins_; }
  /// Rounded up to whole blocks. The padding rows must be given zero weight.
  Index size() const { return static_cast<Index>(blocks_.size()) * kBlockRows; }
  Vector padded(const Vector& weights) const { return zero_padded(weights, size()); }

  /// `count` rows by systematic resampling. The `shares` add up to 1.
  SpinRows resampled(const Vector& shares, Index count) const;

  /// One thread's view of one block.
  class Work {
   public:
    explicit Work(int spin_count);

    /// Sets `fields` to the local fields on `spins`.
    void find_fields(const CouplingTable& couplings);
    /// Adds the lower triangle of left' * right to the sum that `pass` returns.
    void add_products(SpinBlock& left, SpinBlock& right);
    /// Adds the products of the spins, with a weight for each row. It overwrites `fields`.
    void add_weighted(const Eigen::ArrayXf& weights);

    /// This block's part of a vector with an entry for each row.
    template <class Values>
    auto part(Values& values) const {
      return values.segment(first, kBlockRows).array();
    }

    Index first = 0;
    SpinBlock spins;
    SpinBlock fields;

   private:
    friend SpinRows;
    const KernelSet& kernels_ = kernels_for();
    Accumulator accumulator_;
  };

  /// Visits every block, and returns the sum of the products that the visits added.
  Matrix pass(ThreadPool& pool, const std::function<void(Work&)>& visit);

  /// The weighted means of the products of pairs of spins, for weights that add up to 1.
  Matrix mean_products(const Vector& weights, ThreadPool& pool);

 private:
  int spins_;
  std::vector<Eigen::Array<std::int8_t, Eigen::Dynamic, Eigen::Dynamic>> blocks_;
  std::vector<std::unique_ptr<Work>> work_;
};

}  // namespace pfcore
