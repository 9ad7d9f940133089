// Sizing a design's axes: steps both ways along each grow or shrink until the function rises by
// about the design's target.
#pragma once

#include "search/design.hpp"

namespace pfcore {

class AxisSearch {
 public:
  AxisSearch() = default;
  /// Asks for the first steps, along these axes.
  AxisSearch(const Context& context, Design& design, std::vector<Index> axes, Random random);

  /// Takes in the steps, and asks for more if `most` evaluations allow it. True once it is over.
  bool advance(const Context& context, Design& design, Index most, Random random);

  void transfer(const Fields& io, Index dim);

 private:
  void request(const Context& context, Design& design, Random random);
  /// For each axis, the mean over its ends. It is negative if neither could be measured.
  Vector rises(const Context& context, const Design& design) const;

  std::vector<Index> axes_;
  /// Two for each of them.
  Ids ends_;
  /// For each axis of the design, as multiples of its length: the longest step that rose too little
  /// and the shortest that rose too much.
  Vector too_short_;
  Vector too_long_;
  Index rounds_ = 0;
};

}  // namespace pfcore
