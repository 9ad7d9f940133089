// Steps of several lengths, both ways along each axis. For a function without noise, they tell a
// minimum from a place where a move is merely stuck, and they give its Jacobian.
#pragma once

#include "move/function/local_optimiser.hpp"

namespace pfcore {

class AxisProbes {
 public:
  /// How many a search with this budget makes, if it has `left` evaluations to spare.
  static Index affordable(Index dim, Index budget, Index left);
  /// Asks for at most `most` of them, from `x`.
  static Ids request(Study& study, const Space& space, const Vector& x, Index most, Random random);

  /// Reads those.
  AxisProbes(const Log& log, Mask whole, Point from, const Ids& ids);

  bool empty() const { return lengths_ == 0; }

  /// A clearly lower point, or the one that they start from.
  const Point& lowest() const;
  /// How much the value typically rises over a short step.
  double rise() const;
  /// Each column is from the length that agrees best with its neighbour, so that neither rounded
  /// outputs nor curvature spoil it.
  Matrix jacobian(SlopeErrors& errors) const;
  /// False where constraints turned both steps along some axis aside.
  bool span_every_axis() const;

 private:
  const Point& end(Index axis, Index length, Index side) const;
  /// The same, or the start if it was turned aside.
  const Point& end_on_axis(Index axis, Index length, Index side) const;
  double rise_along(Index axis) const;
  Vector slope(Index axis, Index length) const;

  Point from_;
  Mask whole_;
  Index lengths_;
  std::vector<Point> ends_;
};

}  // namespace pfcore
