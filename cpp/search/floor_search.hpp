// Looks for the floor of a narrow valley beyond both ends of a design's long axes.
//
// If the valley bends, a straight axis climbs its wall at both ends, and a quadratic shows a
// minimum though the floor falls on. So a line across the valley is searched at some distance
// either way.
#pragma once

#include "search/design.hpp"

namespace pfcore {

/// The Gram matrix of a design's smooth axes, measured in the variables' scales.
Matrix proportions(const Space& space, const Design& design);

/// A valley is narrow if its design is this many times as long as wide.
constexpr double kMostAspect = 3;

class FloorSearch {
 public:
  /// Asks for the next steps, within `most` evaluations. True when finished.
  bool advance(const Context& context, const Design& design, Index most, Random random);
  bool started() const { return across_.size() > 0; }
  /// Whether the budget ended before it could tell.
  bool cut_short() const { return cut_short_; }
  /// The replicates of the lowest point that was found. None, unless it seemed below the centre.
  const Ids& lowest() const { return lowest_; }

  void transfer(const Fields& io, Index dim);

 private:
  struct Line {
    Vector origin;
    /// In rising order, as multiples of `across_`; and the evaluation at each.
    Vector offsets;
    Ids ids;
  };

  void start(const Context& context, const Design& design, Index most, Random random);
  /// Adds a line further along each that found a bent floor. False if there is none.
  bool go_further(const Context& context, const Design& design, Random random);
  void request(const Context& context, const Design& design, Line& line, double offset,
               Random random) const;

  Vector across_;
  std::vector<Line> lines_;
  Ids lowest_;
  bool cut_short_ = false;
  bool went_further_ = false;
};

}  // namespace pfcore
