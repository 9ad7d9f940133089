// Points at which to look for a mode that the models have missed. They need no model.
#pragma once

#include "base/random.hpp"
#include "base/types.hpp"

namespace pfcore {

class Scouts {
 public:
  Scouts() = default;
  /// The first `near` simulations are at plausible parameters. `offsets` are their outputs less the
  /// observed ones, in units of the noise.
  Scouts(const Matrix& parameters, const Matrix& offsets, Index near);

  /// No rows if there were no simulations. Unless it is to `follow` the leads, it heeds only those
  /// that have already come close.
  Matrix draw(Index count, bool follow, Random random) const;

 private:
  /// The others, nearest first, among the first `count`.
  std::vector<int> neighbours(Index own, Index count) const;

  Matrix parameters_;
  Matrix offsets_;
  Index near_ = 0;
  Vector units_;
  /// The near simulations whose outputs are closest to the observed ones.
  std::vector<int> closest_;
  /// The best simulations of other basins, where the observed outputs are within reach.
  std::vector<int> leads_;
  std::vector<int> arrived_;
};

}  // namespace pfcore
