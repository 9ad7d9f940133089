// A low point (local minimum) of the energy, with Laplace's approximation to the density there.
#pragma once

#include <vector>

#include "base/types.hpp"

namespace pfcore {

struct Basin {
  Vector x;
  double energy = 0;
  /// The mass around the point is exp(log_volume - energy).
  double log_volume = 0;
  /// The lower Cholesky factor of the precision.
  Matrix root;
  /// 1 or -1 where the density rises steeply to the lower or the upper edge of the support, else 0.
  Vector inward;
  /// The axis along which the point is held on a face, though the energy falls inwards; else -1.
  /// Such a point has no mass of its own, but shows where a mode could be raised.
  int held_axis = -1;

  bool is_mode() const { return held_axis < 0; }
};

using Basins = std::vector<Basin>;

}  // namespace pfcore
