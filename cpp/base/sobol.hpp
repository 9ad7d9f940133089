#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "base/random.hpp"
#include "base/types.hpp"

namespace pfcore {

/// Sobol's sequence, with random first direction numbers and a random scramble. Each run of
/// 2^m points from a multiple of 2^m has, along each axis, one point in each of 2^m equal cells.
class Sobol {
 public:
  Sobol(int dim, Random random);

  /// Standard normal coordinates, a row for each point. They are rounded to 2^16 equally likely
  /// values, so they end at 4.3.
  void fill_normal(Index first, Eigen::Ref<Matrix> points) const;

 private:
  using Directions = std::array<std::uint32_t, 32>;

  std::vector<Directions> directions_;
  std::vector<std::uint32_t> shifts_;
};

}  // namespace pfcore
