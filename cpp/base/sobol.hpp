// Sobol's quasi-Monte Carlo sequence, with random first direction numbers and a random scramble.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "base/random.hpp"
#include "base/types.hpp"

namespace pfcore {

/// Each run of 2^m points from a multiple of 2^m has one in each of 2^m equal cells of every axis.
class Sobol {
 public:
  Sobol(int dim, Random random);

  /// Fills each row with a point's standard normal coordinates, rounded as in `normal_cells`.
  void fill_normal(Index first, Eigen::Ref<Matrix> points) const;

 private:
  using Directions = std::array<std::uint32_t, 32>;

  std::vector<Directions> directions_;
  std::vector<std::uint32_t> shifts_;
};

}  // namespace pfcore
