#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "base/thread_pool.hpp"
#include "base/types.hpp"

namespace pfcore {

/// Rows of spins, each as the list of those that are not on their usual side. A pass over a row
/// then costs the square of that list's length, and not of the number of spins.
class SparseSpins {
 public:
  /// Nothing unless the lists are short enough to beat vectorised passes over whole rows.
  static std::optional<SparseSpins> of(const Matrix& rows);

  Vector energies(const Vector& alpha, ThreadPool& pool) const;
  /// The weighted sum of the potentials.
  Vector sums(const Vector& weights, ThreadPool& pool) const;

 private:
  /// The number is fixed, so that the bits do not depend on the threads.
  static constexpr int kSlabs = 4;

  Index size() const { return static_cast<Index>(starts_.size()) - 1; }

  /// Each spin's usual side, from spin 0.
  Vector usual_;
  /// Row r has the spins turned_[starts_[r]] up to turned_[starts_[r + 1]], in rising order.
  std::vector<std::size_t> starts_{0};
  std::vector<std::uint16_t> turned_;
};

}  // namespace pfcore
