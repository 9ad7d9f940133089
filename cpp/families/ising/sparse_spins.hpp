// Sparse rows of spins: each row lists the spins that differ from their commoner sign. A pass over
// a row then costs the square of that list's length, rather than of the number of spins.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "base/thread_pool.hpp"
#include "base/types.hpp"

namespace pfcore {

class SparseSpins {
 public:
  /// Nothing unless the lists are short enough to beat vectorised passes over whole rows.
  static std::optional<SparseSpins> of(const Matrix& rows);

  Vector energies(const Vector& alpha, ThreadPool& pool) const;
  Vector sums(const Vector& weights, ThreadPool& pool) const;

 private:
  /// Fixed, so that rounding does not depend on the number of threads.
  static constexpr int kSlabs = 4;

  Index size() const { return static_cast<Index>(starts_.size()) - 1; }

  /// Each spin's commoner sign, starting with spin 0.
  Vector usual_;
  /// Row r has the spins flipped_[starts_[r]] up to flipped_[starts_[r + 1]], in rising order.
  std::vector<std::size_t> starts_{0};
  std::vector<std::uint16_t> flipped_;
};

}  // namespace pfcore
