// Sizes a design's axes: steps both ways along each axis grow or shrink until the function rises by
// about the design's target.
#pragma once

#include "search/design.hpp"

namespace pfcore {

class AxisSearch {
 public:
  AxisSearch() = default;
  /// Asks for the first steps, along these axes.
  AxisSearch(const Context& context, Design& design, std::vector<Index> axes, Random random);

  /// Reads the steps' results, and asks for more within `most` evaluations. True when finished.
  bool advance(const Context& context, Design& design, Index most, Random random);

  void transfer(const Fields& io, Index dim);

 private:
  void request(const Context& context, Design& design, Random random);
  /// Each axis's mean rise over its two ends; negative if neither could be measured.
  Vector rises(const Context& context, const Design& design) const;

  std::vector<Index> axes_;
  /// Two evaluations for each of `axes_`.
  Ids ends_;
  /// For each axis of the design, as multiples of its length: the longest step that rose too little
  /// and the shortest that rose too much.
  Vector too_short_;
  Vector too_long_;
  Index rounds_ = 0;
};

}  // namespace pfcore
