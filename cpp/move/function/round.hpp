#pragma once

#include <vector>

#include "move/function/stepper.hpp"

namespace pfcore {

/// One stepper's part in a round.
struct Turn {
  Stepper* stepper;
  Context context;
  Index spare = 0;
  /// Set by the round.
  Index evaluations = 0;
};

/// Sends the requests of all the turns out together with `others`, which are in the function's own
/// variables, and tells each stepper its replies. Returns the replies to `others`.
std::vector<Point> run_round(FunctionProblem& problem, std::vector<Turn>& turns, Requests others,
                             Random random);

/// A point of a space in the function's own variables, and back.
Point in_variables(const Space& space, Point point);
Point in_coordinates(const Space& space, Point point);

}  // namespace pfcore
