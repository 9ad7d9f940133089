#pragma once

#include "move/function/stepper.hpp"

namespace pfcore {

/// Steps of several lengths, both ways along each axis. For a function without noise, they tell a
/// minimum from a place where a move is merely stuck, and they give its Jacobian.
class AxisProbes {
 public:
  /// How many there are, if there may be `most`.
  static Index size(Index dim, Index most);

  /// They go out in one batch with `others`, and use at most `most` evaluations besides.
  AxisProbes(FunctionProblem& problem, const Space& space, Point from, Index most,
             const Requests& others, Random random);

  bool empty() const { return lengths_ == 0; }
  const std::vector<Point>& other_replies() const { return other_replies_; }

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
  std::vector<Point> other_replies_;
};

}  // namespace pfcore
